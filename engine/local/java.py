"""Finding a Java that can run Elasticsearch."""

import glob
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
# A Java that is installed need not be the default one. Homebrew puts its own on no PATH.
_INSTALLED = (
    "/usr/lib/jvm/*/bin/java",
    "/opt/homebrew/opt/openjdk*/bin/java",
    "/usr/local/opt/openjdk*/bin/java",
    "/Library/Java/JavaVirtualMachines/*/Contents/Home/bin/java",
)


class _Unusable(Exception):
    """Says what is wrong with a Java, as the rest of a sentence about it."""


def java_home(account: Account, download_to: Path) -> Path:
    passed_over = []
    for java in dict.fromkeys(_candidates(download_to)):
        try:
            return _home_of(java, account)
        except _Unusable as reason:
            passed_over += [f" {java} {reason}."] * java.exists()
    log.info("No usable Java was found.%s Downloading Java %s", "".join(passed_over), _TO_DOWNLOAD)
    try:
        import cjdk

        downloaded = cjdk.java_home(vendor="temurin", version=_TO_DOWNLOAD, cache_dir=download_to, progress=False)
        account.own(download_to)
        return _home_of(downloaded / "bin" / "java", account)
    except _Unusable as reason:
        cause = f"it {reason}"
    except Exception as error:  # cjdk passes on whatever its HTTP and archive libraries raise.
        cause = str(error)
    raise EngineError(
        f"The local engine needs Java {_OLDEST} or later with the module jdk.jdi, which every JDK has."
        f"{''.join(passed_over)} Downloading one failed: {cause}. Install one (Debian and Ubuntu: apt install "
        "openjdk-21-jdk-headless or openjdk-17-jdk-headless; macOS: brew install openjdk), "
        "or point ES_JAVA_HOME at one."
    )


def _candidates(download_to: Path) -> Iterator[Path]:
    for variable in ("ES_JAVA_HOME", "JAVA_HOME"):
        if home := os.environ.get(variable):
            yield Path(home, "bin", "java")
    if on_path := shutil.which("java"):
        yield Path(on_path)
    yield from sorted(download_to.glob("**/bin/java"))  # cjdk would ask the network again after a day.
    yield from (Path(java) for pattern in _INSTALLED for java in sorted(glob.glob(pattern)))


def _home_of(java: Path, account: Account) -> Path:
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
        raise _Unusable("cannot be run by the engine's account") from None
    version = re.search(r"java\.specification\.version = (\d+)", asked.stderr)
    home = re.search(r"java\.home = (.+)", asked.stderr)
    if not version or not home or int(version[1]) < _OLDEST:
        raise _Unusable(f"is Java {version[1]}" if version else "does not run, or is Java 8 or older")
    if "jdk.jdi" not in asked.stdout:  # Cut-down runtimes lack modules that Elasticsearch requires, this among them.
        raise _Unusable("lacks jdk.jdi")
    return Path(home[1].strip())
