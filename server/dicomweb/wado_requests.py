"""The parameters of WADO-RS and WADO-URI requests (PS3.18 8.3.5, 9)."""

import math
import re
from collections.abc import Mapping

from dicomseek.retrieve.views import LONGEST_SIDE, View, Window
from dicomseek.settings.errors import UsageError

_FUNCTIONS = ("LINEAR", "LINEAR_EXACT", "SIGMOID")
_MOST_FRAMES = 5000
_LONGEST_STORED_SIDE = 65535


def frame_numbers(text: str) -> list[int]:
    if not re.fullmatch(rf"[0-9]{{1,9}}(?:,[0-9]{{1,9}}){{0,{_MOST_FRAMES - 1}}}", text):
        raise UsageError(f"Frames are up to {_MOST_FRAMES:,} numbers, separated by commas.")
    numbers = [int(number) for number in text.split(",")]
    if 0 in numbers:
        raise UsageError("The first frame is number 1.")
    return numbers


def steps_to_bulk_data(path: str) -> list[str]:
    path = path.upper()
    if not re.fullmatch("(?:[0-9A-F]{8}/[0-9]{1,9}/)*[0-9A-F]{8}", path):
        raise UsageError("This is not a BulkDataURI of ours.")
    return path.split("/")


def view_of(asked: Mapping[str, str], usual_size: tuple[int, int] = (0, 0)) -> View:
    """Returns how to draw a picture. `asked` has the parameters of either service, by lower-case names."""
    view = View(size=usual_size)
    if window := asked.get("window") or ",".join(filter(None, map(asked.get, ("windowcenter", "windowwidth")))):
        view = view._replace(window=_window(window))
    if viewport := asked.get("viewport"):
        view = _with_viewport(view, viewport)
    elif "rows" in asked or "columns" in asked:
        width, height = (_whole(name, asked.get(name) or "0", 0, LONGEST_SIDE) for name in ("columns", "rows"))
        view = view._replace(size=(width, height))
    quality = asked.get("quality") or asked.get("imagequality")
    return view._replace(quality=_whole("quality", quality, 1, 100)) if quality else view


def _with_viewport(view: View, text: str) -> View:
    """Sets the size and the region from `width,height,left,top,width,height`, any of which may be left out."""
    numbers = []
    for position, number in enumerate(text.split(",")):
        largest = LONGEST_SIDE if position < 2 else _LONGEST_STORED_SIDE
        numbers.append(_whole("viewport", number or "0", 0, largest))
    width, height, left, top, region_width, region_height = [*numbers, 0, 0, 0, 0, 0][:6]
    region = left, top, region_width or _LONGEST_STORED_SIDE, region_height or _LONGEST_STORED_SIDE
    return view._replace(size=(width, height), region=region)


def _window(text: str) -> Window:
    center, width, function, *_ = [*text.split(","), "", ""]
    try:
        window = Window(float(center), float(width), function.upper().replace("-", "_") or _FUNCTIONS[0])
        if window.function in _FUNCTIONS and window.width > 0 and math.isfinite(window.center + window.width):
            return window
    except ValueError:
        pass
    raise UsageError("A window is a center, a width above 0, and linear, linear-exact or sigmoid.")


def _whole(name: str, text: str, smallest: int, largest: int) -> int:
    if not re.fullmatch("[0-9]{1,6}", text) or not smallest <= int(text) <= largest:
        raise UsageError(f"{name} takes whole numbers from {smallest} to {largest}.")
    return int(text)
