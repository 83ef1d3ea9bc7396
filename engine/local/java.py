"""Finding a Java that can run Elasticsearch."""

import logging
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from dicomseek.engine.local.account import Account
from dicomseek.settings.errors import EngineError

log = logging.getLogger("dicomseek")

_OLDEST = 17
_TO_DOWNLOAD = "21"


def java_home(account: Account, download_to: Path) -> Path:
    for java in _candidates():
        if home := _home_if_usable(java, account):
            return home
    log.info("No Java %d or later was found. Downloading Java %s", _OLDEST, _TO_DOWNLOAD)
    try:
        import cjdk

        downloaded = cjdk.java_home(vendor="temurin", version=_TO_DOWNLOAD, cache_dir=download_to, progress=False)
        account.own(download_to)
        if home := _home_if_usable(downloaded / "bin" / "java", account):
            return home
        cause = "it does not run here"
    except Exception as error:  # cjdk passes on whatever its HTTP and archive libraries raise.
        cause = str(error)
    raise EngineError(
        f"The local engine needs Java {_OLDEST} or later, and downloading one failed: {cause}. Install one "
        "(Debian and Ubuntu: apt install default-jre-headless; macOS: brew install openjdk), "
        "or point ES_JAVA_HOME at one."
    )


def _candidates() -> Iterator[Path]:
    for variable in ("ES_JAVA_HOME", "JAVA_HOME"):
        if home := os.environ.get(variable):
            yield Path(home, "bin", "java")
    if on_path := shutil.which("java"):
        yield Path(on_path)


def _home_if_usable(java: Path, account: Account) -> Path | None:
    """Asked as the node's account, which may not reach a Java in root's home."""
    try:
        asked = subprocess.run(
            [java, "-XshowSettings:properties", "--list-modules"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
            cwd="/",
            **account.process_options(),
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    version = re.search(r"java\.specification\.version = (\d+)", asked.stderr)
    home = re.search(r"java\.home = (.+)", asked.stderr)
    # Cut-down runtimes lack modules that Elasticsearch requires, this one among them.
    usable = version and int(version[1]) >= _OLDEST and "jdk.jdi" in asked.stdout
    return Path(home[1].strip()) if usable and home else None
