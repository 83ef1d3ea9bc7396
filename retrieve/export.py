"""Copying or linking instances into a folder. Nothing there is ever replaced."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.settings.errors import UsageError
from dicomseek.sources.locations import is_remote, path_of


class Occupied(Exception):
    """Something else has that place."""


def put(file: InstanceFile, folder: Path, path: str, link: str | None) -> bool:
    """Copies or links the file to `path`, and returns whether it was not there yet.

    `link` is hard or symbolic. What is no plain local file is copied all the same.
    """
    target = folder / path
    if not target.parent.resolve().is_relative_to(folder.resolve()):
        raise Occupied("a link leads its path out of the folder")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if link and not (file.entry.container or is_remote(file.entry.location)):
            _link(path_of(file.entry.location), target, link)
        elif os.path.lexists(target):
            raise FileExistsError
        else:
            _copy(file, target)
    except (FileExistsError, NotADirectoryError):
        if not (target.is_file() and _holds(target, file.whole())):
            raise Occupied("something that differs is there already") from None
        return False
    return True


def _link(source: str, target: Path, kind: str) -> None:
    try:
        (os.link if kind == "hard" else os.symlink)(source, target)
    except OSError as error:
        if error.errno not in (errno.EXDEV, errno.EPERM, errno.ENOTSUP):
            raise
        instead = "Give --symlink, or neither flag to copy" if kind == "hard" else "Leave out --symlink to copy"
        raise UsageError(f"No {kind} link to {source} can be made there: {error.strerror}. {instead}.") from None


def _copy(file: InstanceFile, target: Path) -> None:
    """Copies under a temporary name, so that only a whole file gets its own. The next run replaces a leftover."""
    part = target.with_name(f".{target.name}.part")
    part.unlink(missing_ok=True)
    try:
        with open(part, "xb") as written:
            written.writelines(file.whole())
        try:
            os.link(part, target)  # Unlike renaming, it replaces nothing.
        except OSError:
            if os.path.lexists(target):
                raise FileExistsError from None
            part.rename(target)
    finally:
        part.unlink(missing_ok=True)


def _holds(path: Path, chunks: Iterable[bytes]) -> bool:
    with open(path, "rb") as there:
        return all(there.read(len(chunk)) == chunk for chunk in chunks) and not there.read(1)
