"""What pip installs works outside the checkout."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import dicomseek
from tests.conftest import reachable_folder

PROJECT = Path(__file__).parents[2]
UV = shutil.which("uv") or str(PROJECT / ".tools" / "bin" / "uv")


def sh(*arguments, **options):
    return subprocess.run(arguments, check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, so that nothing left over in the checkout gets into it."""
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(PROJECT, folder / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info"))
    sh(UV, "build", "--wheel", "--out-dir", folder, folder / "source")
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_one_package_with_its_data(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"dicomseek"}
    installed = Path(dicomseek.__file__).parent
    files = {f"dicomseek/{p.relative_to(installed)}" for p in installed.rglob("*.*") if "__pycache__" not in p.parts}
    data = {"dicomseek/py.typed", "dicomseek/engine/local/plugin/IcuPlugin.java", "dicomseek/mappings/settings.json"}
    assert set(names) >= files | data


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_gives_a_working_command(source, wheel, tmp_path, monkeypatch):
    folder = reachable_folder()
    monkeypatch.setenv("DICOMSEEK_DATA_DIR", str(folder))
    sh(sys.executable, "-m", "venv", tmp_path / "venv")
    tools = tmp_path / "venv" / "bin"
    sh(tools / "pip", "install", wheel if source == "wheel" else f"git+{PROJECT.as_uri()}")
    try:
        assert "Buc^Jérôme" in sh(tools / "dicomseek", "demo", cwd=tmp_path)
    finally:
        sh(tools / "dicomseek", "engine", "stop")
        shutil.rmtree(folder)


def test_every_public_name_is_there():
    assert "Archive" in dicomseek.__all__
    assert all(getattr(dicomseek, name).__name__ == name for name in dicomseek.__all__)
