"""Every test runs against a real node in a folder of its own, and none sees the user's settings."""

import itertools
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dicomseek import Archive, changes
from dicomseek.cli.made_up import made_up_instances
from dicomseek.engine.connect import connect
from dicomseek.engine.local.node import LocalNode
from dicomseek.settings.loading import load_settings

# Names a data folder whose node is left up, which saves its start on every run.
KEPT_NODE = os.environ.get("TEST_NODE_FOLDER")
THOROUGH = int(os.environ.get("TEST_EXAMPLES", "0"))

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    max_examples=THOROUGH or 150,
)
settings.load_profile("seeded")

_numbers = itertools.count()


def reachable_folder():
    """For root, the node runs as 'nobody', who cannot enter pytest's own temporary folders."""
    folder = Path(tempfile.mkdtemp(prefix="dicomseek-test-")).resolve()
    folder.chmod(0o755)
    return folder


def new_name():
    return f"test{os.getpid()}-{next(_numbers)}"


@pytest.fixture(scope="session", autouse=True)
def data_folder():
    folder = Path(KEPT_NODE) if KEPT_NODE else reachable_folder()
    folder.mkdir(exist_ok=True)
    (folder / "config.toml").write_text("")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("DICOMSEEK_")]:
            patch.delenv(name)
        patch.setenv("DICOMSEEK_DATA_DIR", str(folder))
        patch.setenv("DICOMSEEK_CONFIG", str(folder / "config.toml"))
        node = LocalNode(load_settings())
        yield folder
    if not KEPT_NODE:
        node.stop()
        shutil.rmtree(folder)


@pytest.fixture(scope="session")
def address(data_folder):
    return LocalNode(load_settings()).start()


@pytest.fixture(scope="session")
def engine(address):
    return connect(load_settings())


def temporary_archive(**settings):
    name = new_name()
    with Archive(name, **settings) as archive:
        archive.name = name
        yield archive
        archive.drop()


@pytest.fixture
def archive():
    yield from temporary_archive()


@pytest.fixture(scope="module")
def module_archive():
    yield from temporary_archive()


@pytest.fixture(scope="session")
def samples():
    """An archive of pydicom's sample files, which no test may change."""
    from tests.samples import FOLDERS

    for archive in temporary_archive():
        archive.report = archive.index(FOLDERS)
        yield archive


@pytest.fixture(scope="session")
def made_up():
    """An archive of the demo's made-up studies, which no test may change."""
    for archive in temporary_archive():
        changes.add_headers(archive._backend, made_up_instances())
        yield archive
