"""The files that the local node is made of, fetched by Maven coordinates and verified."""

import hashlib
import logging
from pathlib import Path
from typing import NamedTuple

import platformdirs
from filelock import FileLock

from dicomseek.settings.errors import EngineError

log = logging.getLogger("dicomseek")

_ATTEMPTS = 3


class Artifact(NamedTuple):
    group: str
    name: str
    version: str
    packaging: str
    sha256: str


ELASTICSEARCH = Artifact(
    "org.elasticsearch.distribution.integ-test-zip",
    "elasticsearch",
    "8.19.21",
    "zip",
    "215d5f3dbf0609a149f6218a9e47b6ae2df34ebbff3c5754e35f15a5e5393c8a",
)
LUCENE_ICU = Artifact(
    "org.apache.lucene",
    "lucene-analysis-icu",
    "9.12.2",
    "jar",
    "4cb8039065c433d50095daf7a2ef2c39c3800d67b1520dfd8ff63688fc215f68",
)
# It must be the version that Lucene was built with: a newer one kills the node.
ICU4J = Artifact(
    "com.ibm.icu", "icu4j", "74.2", "jar", "95c055080e14c093ebeeba5b733e1a1be7a4af5854668c774cedf070d4240e43"
)
# A Java compiler that runs without a JDK.
COMPILER = Artifact(
    "org.eclipse.jdt",
    "ecj",
    "3.46.0",
    "jar",
    "d0d43f8e2d7003e5efed612e2cbb5f01870043397d8f1bbe536fd9128f4fcbf7",
)


def fetch(artifact: Artifact, cache: Path | None = None) -> Path:
    """The verified file. What a cut download left behind is fetched again."""
    from jgo.maven import MavenContext

    cache = cache or platformdirs.user_cache_path("dicomseek") / "maven"
    cache.mkdir(parents=True, exist_ok=True)
    project = MavenContext(repo_cache=cache, timeout=60).project(artifact.group, artifact.name)
    remote = project.at_version(artifact.version).artifact(packaging=artifact.packaging)
    path = Path(str(remote.cached_path))
    with FileLock(cache / "lock"):
        if _is_whole(path, artifact):
            return path
        for _ in range(_ATTEMPTS):
            path.unlink(missing_ok=True)
            log.info("Downloading %s %s", artifact.name, artifact.version)
            try:
                if _is_whole(fetched := Path(remote.resolve()), artifact):
                    return fetched
                cause = "its SHA-256 is not the expected one"
            except (OSError, RuntimeError, ValueError) as error:
                cause = str(error)
        path.unlink(missing_ok=True)
    raise EngineError(
        f"{artifact.name} {artifact.version} could not be downloaded: {cause}. "
        "Check the connection and run the command again, or give --url to use a cluster."
    )


def _is_whole(path: Path, artifact: Artifact) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == artifact.sha256
