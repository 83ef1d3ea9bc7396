"""The account that the local node runs under. Elasticsearch refuses to run as root."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dicomseek.settings.errors import EngineError


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


@dataclass(frozen=True, slots=True)
class Account:
    ids: tuple[int, int] | None
    """The user and group to switch to; None to stay who we are."""

    @classmethod
    def for_node(cls) -> "Account":
        if not is_root():
            return cls(None)
        import pwd

        try:
            nobody = pwd.getpwnam("nobody")
        except KeyError:
            raise EngineError(
                "Elasticsearch does not run as root, and there is no user 'nobody'. Run dicomseek as another user."
            ) from None
        return cls((nobody.pw_uid, nobody.pw_gid))

    def process_options(self) -> dict[str, Any]:
        return {"user": self.ids[0], "group": self.ids[1], "extra_groups": []} if self.ids else {}

    def own(self, folder: Path) -> None:
        if self.ids:
            for path in (folder, *folder.rglob("*")):
                os.chown(path, *self.ids, follow_symlinks=False)

    def check_reach(self, folder: Path) -> None:
        if not self.ids:
            return
        for parent in (folder, *folder.parents):
            status = parent.stat()
            if status.st_uid == self.ids[0]:
                may_enter = stat.S_IXUSR
            elif status.st_gid == self.ids[1]:
                may_enter = stat.S_IXGRP
            else:
                may_enter = stat.S_IXOTH
            if not status.st_mode & may_enter:
                raise EngineError(
                    f"For root, the local engine runs as the user 'nobody', who cannot enter {parent}. "
                    "Set DICOMSEEK_DATA_DIR to a folder outside it."
                )
