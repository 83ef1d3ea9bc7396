"""The parameters of WADO-RS and WADO-URI requests (PS3.18 8.3.5, 9)."""

import math
import re
from collections.abc import Mapping

from dicomseek.retrieve.views import LONGEST_SIDE, View, Window
from dicomseek.settings.errors import UsageError

_FUNCTIONS = ("LINEAR", "LINEAR_EXACT", "SIGMOID")
_MOST_FRAMES = 5000


def frame_numbers(text: str) -> list[int]:
    if not re.fullmatch(rf"[0-9]{{1,9}}(?:,[0-9]{{1,9}}){{0,{_MOST_FRAMES - 1}}}", text):
        raise UsageError(f"Frames are up to {_MOST_FRAMES:,} numbers, separated by commas.")
    if 0 in (numbers := list(map(int, text.split(",")))):
        raise UsageError("The first frame is number 1.")
    return numbers


def steps_to_bulk_data(path: str) -> list[str]:
    if not re.fullmatch("(?:[0-9A-F]{8}/[0-9]{1,9}/)*[0-9A-F]{8}", path := path.upper()):
        raise UsageError("This is not a BulkDataURI of ours.")
    return path.split("/")


def view_of(asked: Mapping[str, str], usual_size: tuple[int, int] = (0, 0)) -> View:
    """`asked` has its names in lower case, and may have those of either service."""
    view = View(size=usual_size)
    if window := asked.get("window") or ",".join(filter(None, map(asked.get, ("windowcenter", "windowwidth")))):
        view = view._replace(window=_window(window))
    if viewport := asked.get("viewport"):
        numbers = [
            _whole("viewport", one or "0", 0, LONGEST_SIDE if at < 2 else 65535)
            for at, one in enumerate(viewport.split(","))
        ]
        width, height, left, top, *sides = [*numbers, 0, 0, 0, 0, 0][:6]
        view = view._replace(size=(width, height), region=(left, top, *(one or 65535 for one in sides)))
    elif "rows" in asked or "columns" in asked:
        width, height = (_whole(name, asked.get(name) or "0", 0, LONGEST_SIDE) for name in ("columns", "rows"))
        view = view._replace(size=(width, height))
    quality = asked.get("quality") or asked.get("imagequality")
    return view._replace(quality=_whole("quality", quality, 1, 100)) if quality else view


def _window(text: str) -> Window:
    center, width, function, *_ = [*text.split(","), "", ""]
    try:
        window = Window(float(center), float(width), function.upper().replace("-", "_") or _FUNCTIONS[0])
        if window.function in _FUNCTIONS and window.width > 0 and math.isfinite(window.center + window.width):
            return window
    except ValueError:
        pass
    raise UsageError("A window is a center, a width above 0, and linear, linear-exact or sigmoid.")


def _whole(name: str, text: str, least: int, most: int) -> int:
    if not re.fullmatch("[0-9]{1,6}", text) or not least <= int(text) <= most:
        raise UsageError(f"{name} takes whole numbers from {least} to {most}.")
    return int(text)
