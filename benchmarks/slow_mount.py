"""python -m benchmarks.slow_mount FOLDER MILLISECONDS ARGUMENTS...: dicomseek, as if that folder were far away.

Each call that opens, lists or looks at something in it waits first. Workers inherit that where they are forked.
"""

import builtins
import os
import sys
import time
from collections.abc import Callable
from typing import Any

CALLS = ((os, "stat"), (os, "lstat"), (os, "scandir"), (builtins, "open"))


def before(call: Callable[..., Any], folder: str, first: Callable[[str], object]) -> Callable[..., Any]:
    def delayed(path: Any = ".", *arguments: Any, **options: Any) -> Any:
        if isinstance(path, str) and path.startswith(folder):
            first(path)
        return call(path, *arguments, **options)

    return delayed


if __name__ == "__main__":
    from dicomseek.cli.main import main

    folder = sys.argv[1]
    seconds = float(sys.argv[2]) / 1000
    if seconds:
        for module, name in CALLS:
            setattr(module, name, before(getattr(module, name), folder, lambda _: time.sleep(seconds)))
    main(sys.argv[3:])
