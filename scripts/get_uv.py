"""Install uv into a folder of the checkout, with whichever of venv and pip this Python has."""

import importlib.util
import subprocess
import sys

UV = "uv>=0.8,<1"
OLDEST_PYTHON = (3, 11)


def main(folder: str) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("dicomseek needs Python 3.11 or later. Name one: make PYTHON=python3.12")
    if importlib.util.find_spec("ensurepip"):
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [f"{folder}/bin/python", "-m", "pip", "install"]
    elif importlib.util.find_spec("pip"):
        install = [sys.executable, "-m", "pip", "install", "--target", folder]
    else:
        sys.exit("This Python has neither venv nor pip. On Debian and Ubuntu, install python3-venv.")
    subprocess.run([*install, "--quiet", UV], check=True)


if __name__ == "__main__":
    main(sys.argv[1])
