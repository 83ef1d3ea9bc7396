"""The tests of matching, indexing and upgrades, on a real OpenSearch node (a 160 MB download; Java 21 or later)."""

import os
import subprocess
import zipfile

import pytest

from dicomseek.engine.local import distribution
from dicomseek.engine.local.account import Account
from dicomseek.engine.local.downloads import Artifact, fetch
from tests.conftest import reachable_folder
from tests.engine.version_9 import ICU, all_pass_on, newer_java, until_ended

OPENSEARCH = Artifact(
    "org.opensearch.distribution.integ-test-zip",
    "opensearch",
    "3.6.0",
    "zip",
    "a91faa1dc1cadc78cb278b4f63847e19e1627a4e9de698e14e7efc14ee37b286",
)
TESTS = ["query", "indexer/test_indexing.py", "indexer/upkeep", "engine/test_paging.py"]
SETTINGS = """
discovery.type: single-node
network.host: 127.0.0.1
http.port: 0
transport.port: 0
node.portsfile: true
path.repo: backups
action.auto_create_index: false
cluster.routing.allocation.disk.threshold_enabled: false
"""


def installed(folder, java):
    with zipfile.ZipFile(fetch(OPENSEARCH)) as bundle:
        bundle.extractall(folder)
    (home,) = folder.iterdir()
    for script in (home / "bin").iterdir():
        script.chmod(0o755)
    source = folder / distribution.PLUGIN_SOURCE.name
    source.write_text(distribution.PLUGIN_SOURCE.read_text().replace("elasticsearch", "opensearch"))
    distribution.add_icu_plugin(home, OPENSEARCH.version, java, [fetch(library) for library in ICU], source)
    (descriptor,) = home.glob("plugins/*/plugin-descriptor.properties")
    descriptor.write_text(descriptor.read_text().replace("elasticsearch", "opensearch"))
    (home / "config/opensearch.yml").write_text(SETTINGS)
    return home


def opensearch():
    java, folder, account = newer_java(), reachable_folder(), Account.for_node()
    home = installed(folder, java)
    account.own(folder)
    process = subprocess.Popen(
        [home / "bin/opensearch", "--quiet"],
        env={"PATH": os.defpath, "OPENSEARCH_JAVA_HOME": java, "OPENSEARCH_JAVA_OPTS": "-XX:TieredStopAtLevel=1"},
        cwd=home,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        **account.process_options(),
    )
    return until_ended(process, home, folder)


@pytest.mark.slow
def test_matching_indexing_and_upgrades():
    with opensearch() as url:
        assert all_pass_on(url, *TESTS)
