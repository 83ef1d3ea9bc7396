"""Sending what a command prints to a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TextIO

from dicomseek.settings.errors import UsageError

# So that the temporary name fits the file system's limit.
_NAME_LENGTH_KEPT = 100


@contextmanager
def redirected(file: str | None) -> Iterator[None]:
    """Send what is printed to the file, which is replaced only once all of it has been written."""
    if not file or file == "-":
        yield
        return
    path = Path(file).expanduser()
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        with _open(path, file) as stream, redirect_stdout(stream):
            yield
        return
    target = path.resolve()
    temporary = target.with_name(f".{target.name[:_NAME_LENGTH_KEPT]}.{os.getpid()}.part")
    stream = _open(temporary, file)
    try:
        with stream, redirect_stdout(stream):
            yield
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _open(path: Path, name_as_typed: str) -> TextIO:
    try:
        return path.open("w", encoding="utf-8", errors="surrogateescape", newline="")
    except OSError as error:
        raise UsageError(f"{name_as_typed} cannot be written: {error.strerror}.") from None
