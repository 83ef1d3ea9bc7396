"""Every test runs against a real node in a folder of its own, and none sees the user's settings."""

import gc
import itertools
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dicomseek import Archive
from dicomseek.cli.demo_data.phantoms import write_bundle
from dicomseek.engine.connect import connect
from dicomseek.engine.local.node import LocalNode
from dicomseek.engine.transports import Address
from dicomseek.query.hints import hints
from dicomseek.settings.loading import load_settings
from tests.pool import Pool

# Names a data folder whose node is left up, which saves its start on every run.
KEPT_NODE = os.environ.get("TEST_NODE_FOLDER")
# Names a cluster with no password, which the tests use instead of a local node.
CLUSTER = os.environ.get("TEST_CLUSTER_URL")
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

# The node's life is short and its heap small: the optimizing compiler and the concurrent collector would cost it more
# time than they save.
JAVA_OPTIONS = ["-XX:TieredStopAtLevel=1", "-XX:-UseG1GC", "-XX:+UseSerialGC"]
JAVA_OPTIONS += [
    # That first option shrinks the cache of compiled code to 48 MB, of which a few files of tests fill 34.
    "-XX:ReservedCodeCacheSize=128m",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
    # The local distribution cannot create the security index, and would try again and again.
    "-Des.queryable_built_in_roles_enabled=false",
]
if sys.platform == "linux":
    JAVA_OPTIONS.append("-XX:+UseTransparentHugePages")
OBJECTS_BETWEEN_COLLECTIONS = 50_000
IN_MEMORY = Path("/dev/shm")
LEAST_FREE_MEMORY = 4 << 30
# A parallel run takes the long groups first, so that no process is left to finish one alone. The second and third need
# no node, and keep their processes busy while it starts.
FIRST_GROUPS = [
    "server",
    "test_reader",
    "test_containers",
    "test_vendors",
    "samples",
    "test_upgrade",
]

_numbers = itertools.count()


def reachable_folder(within=None):
    """For root, the node runs as 'nobody', who cannot enter pytest's own temporary folders."""
    folder = Path(tempfile.mkdtemp(prefix="dicomseek-test-", dir=within)).resolve()
    folder.chmod(0o755)
    return folder


def memory_if_roomy():
    """A folder in memory, where the node need not wait for the disk after each small write. None if there is none."""
    if sys.platform != "linux" or not IN_MEMORY.is_dir() or os.statvfs(IN_MEMORY).f_flag & os.ST_NOEXEC:
        return None
    return IN_MEMORY if shutil.disk_usage(IN_MEMORY).free > LEAST_FREE_MEMORY else None


def new_name():
    return f"test{os.getpid()}-{next(_numbers)}"


def pytest_configure(config):
    """The processes of a parallel run inherit these variables, and so share one node."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if hasattr(config, "workerinput"):
        return
    folder = Path(KEPT_NODE) if KEPT_NODE else reachable_folder(memory_if_roomy())
    folder.mkdir(exist_ok=True)
    (folder / "config.toml").write_text("")
    for name in [name for name in os.environ if name.startswith("DICOMSEEK_")]:
        del os.environ[name]
    os.environ.update(DICOMSEEK_DATA_DIR=str(folder), DICOMSEEK_CONFIG=str(folder / "config.toml"))
    # The tests' servers are behind no proxy, and requests would search the environment for one at every call.
    os.environ["no_proxy"] = "127.0.0.1," + os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
    if CLUSTER:
        os.environ["DICOMSEEK_URL"] = CLUSTER
    if not KEPT_NODE:
        config.add_cleanup(lambda: shutil.rmtree(folder))
        config.add_cleanup(LocalNode(load_settings()).stop)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
    if hasattr(config, "workerinput"):
        items.sort(key=place_in_the_queue)


def group_of(item):
    """Tests that share fixtures run in one process: those of a file, of the servers, and of the samples' archive."""
    if "/server/" in item.nodeid or "made_up" in item.fixturenames:  # The search page's tests use that archive too.
        return "server"
    if item.path.stem in ("test_commands", "test_cluster", "test_indexing"):
        return "samples"
    return item.path.stem


def place_in_the_queue(item):
    group = group_of(item)
    return FIRST_GROUPS.index(group) if group in FIRST_GROUPS else len(FIRST_GROUPS)


def pytest_collection_finish():
    """What has been imported stays to the end, so the garbage collector need not walk it again and again."""
    gc.freeze()


def start_node():
    if CLUSTER:
        return Address([CLUSTER])
    return LocalNode(load_settings(), java_options=JAVA_OPTIONS).start()


@pytest.fixture(autouse=True)
def time_for_advice(monkeypatch):
    """On a busy machine, what hints and remarks say must not depend on the clock."""
    monkeypatch.setattr(hints, "SECONDS", 60)


@pytest.fixture(scope="session")
def address():
    return start_node()


@pytest.fixture(scope="session")
def engine(address):
    return connect(load_settings())


@pytest.fixture(scope="session")
def pool(engine):
    pool = Pool(engine, new_name)
    yield pool
    pool.close()


def temporary_archive(**settings):
    """An archive whose indices do not exist yet."""
    start_node()
    name = new_name()
    with Archive(name, **settings) as archive:
        archive.name = name
        yield archive
        archive.drop()


def reused_archive(pool, **settings):
    """An archive whose indices exist and are empty. Its calls make no remarks unless asked, which spares requests."""
    name = pool.take()
    with Archive(name, remarks=False, **settings) as archive:
        archive.name = name
        yield archive
    pool.give_back(name)


def archive_for(request):
    """The longer tests kill runs and change the cluster, so they too get indices of their own."""
    if any(request.node.get_closest_marker(name) for name in ("new_archive", "long", "slow")):
        return temporary_archive()
    return reused_archive(request.getfixturevalue("pool"))


@pytest.fixture
def archive(request):
    yield from archive_for(request)


@pytest.fixture(scope="module")
def module_archive(request):
    yield from archive_for(request)


@pytest.fixture(scope="session")
def samples():
    """An archive of pydicom's sample files, which no test may change."""
    from tests.samples import FOLDERS

    for archive in temporary_archive():
        archive.report = archive.index(FOLDERS)
        yield archive


@pytest.fixture(scope="session")
def made_up(tmp_path_factory):
    """An archive of the demo's made-up studies, which no test may change."""
    for archive in temporary_archive():
        write_bundle(bundle := tmp_path_factory.mktemp("demo") / "demo.zip")
        archive.index(bundle)
        yield archive
