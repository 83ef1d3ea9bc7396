"""A run that is killed once it has written something, and then run again."""

import contextlib
import subprocess

from dicomseek import EngineError
from tests.conftest import temporary_archive
from tests.factory import command, contents, run
from tests.server.running import eventually


def killed_and_run_again(engine, *arguments, program=None):
    def has_written():
        with contextlib.suppress(EngineError):
            engine.refresh(f"{archive.name}-instances")
            return engine.count(f"{archive.name}-instances", {"match_all": {}})

    for archive in temporary_archive():
        whole = "index", "--index", archive.name, *arguments
        with subprocess.Popen([*program, *map(str, whole)] if program else command(*whole)) as process:
            eventually(has_written, 60)
            process.kill()
        assert process.returncode == -9 and run(*whole).returncode == 0
        found = contents(engine, archive.name)
    return found
