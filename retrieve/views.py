"""What is handed to the process that decodes and draws."""

from typing import NamedTuple

PICTURES = ("image/jpeg", "image/png", "image/gif")
LONGEST_SIDE = 8192


class Frame(NamedTuple):
    description: bytes
    tag: str
    syntax: str
    data: bytes


class Window(NamedTuple):
    center: float
    width: float
    function: str = "LINEAR"


class View(NamedTuple):
    media_type: str = PICTURES[0]
    window: Window | None = None
    size: tuple[int, int] = (0, 0)
    """The width and height to fit it in. 0 sets no bound."""
    region: tuple[int, ...] = ()
    """Left, top, width and height."""
    quality: int = 90
