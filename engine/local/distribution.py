"""Unpacking Elasticsearch, and building the ICU plugin into it."""

import hashlib
import logging
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

from dicomseek.engine.local.account import Account
from dicomseek.engine.local.downloads import COMPILER, ELASTICSEARCH, ICU4J, LUCENE_ICU, fetch
from dicomseek.settings.errors import EngineError

log = logging.getLogger("dicomseek")

PLUGIN_SOURCE = Path(__file__).parent / "plugin" / "IcuPlugin.java"
# For a Java program that works only for seconds, the optimizing compiler costs more time than it saves.
FOR_A_SHORT_RUN = ("-XX:TieredStopAtLevel=1",)


def install(folder: Path, java_home: Path, account: Account) -> Path:
    """The home of a complete distribution in `folder`. It appears at once, or not at all."""
    build = hashlib.sha256(PLUGIN_SOURCE.read_bytes()).hexdigest()[:8]
    home = folder / f"elasticsearch-{ELASTICSEARCH.version}-{build}"
    if home.is_dir():
        return home
    archive = fetch(ELASTICSEARCH)
    log.info("Setting up Elasticsearch %s with ICU analysis in %s", ELASTICSEARCH.version, folder)
    for outdated in folder.glob("elasticsearch-*"):
        shutil.rmtree(outdated)
    staging = folder / "elasticsearch-unpacking"
    with zipfile.ZipFile(archive) as zipped:
        zipped.extractall(staging)
    (unpacked,) = staging.iterdir()
    for script in (unpacked / "bin").iterdir():
        script.chmod(0o755)
    add_icu_plugin(unpacked, ELASTICSEARCH.version, java_home, [fetch(LUCENE_ICU), fetch(ICU4J)])
    account.own(unpacked)
    unpacked.rename(home)
    staging.rmdir()
    return home


def add_icu_plugin(
    home: Path, version: str, java_home: Path, libraries: list[Path], source: Path = PLUGIN_SOURCE
) -> None:
    """Elastic does not publish its own plugin where the distribution comes from."""
    plugin = home / "plugins" / "dicomseek-icu"
    classes = plugin / "classes"
    classes.mkdir(parents=True)
    for library in libraries:
        shutil.copyfile(library, plugin / library.name)
    class_path = os.pathsep.join(map(str, [*(home / "lib").glob("*.jar"), *libraries]))
    options = ["--release", "17", "-nowarn", "-proc:none", "-cp", class_path, "-d", str(classes)]
    compiled = subprocess.run(
        [java_home / "bin" / "java", *FOR_A_SHORT_RUN, "-jar", fetch(COMPILER), *options, source],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if compiled.returncode:
        raise EngineError(f"The ICU plugin did not compile with the Java in {java_home}:\n{compiled.stderr}")
    with zipfile.ZipFile(plugin / "dicomseek-icu.jar", "w") as jar:
        for path in classes.rglob("*.class"):
            jar.write(path, path.relative_to(classes))
    shutil.rmtree(classes)
    (plugin / "plugin-descriptor.properties").write_text(
        "name=dicomseek-icu\ndescription=ICU analysis for dicomseek\nversion=1\nclassname=dicomseek.IcuPlugin\n"
        f"java.version=17\nelasticsearch.version={version}\n"
    )
