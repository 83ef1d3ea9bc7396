"""Processes for pixel work. A decoder can crash on a damaged frame, and holds Python's lock while it runs."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import cache
from importlib.util import find_spec
from typing import Any

from dicomseek.retrieve.errors import NotConvertible
from dicomseek.retrieve.frames import Frames
from dicomseek.retrieve.views import Frame, View
from dicomseek.settings.extras import how_to_install

LARGEST_FRAME = 128 << 20
NOT_INSTALLED = f"Pictures and decompression need an extra. {how_to_install('images')}"
_MOST_PROCESSES = 4


@cache
def are_installed() -> bool:
    return bool(find_spec("numpy") and find_spec("PIL"))


class Decoders:
    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._changing = threading.Lock()

    def decompressed(self, frames: Frames, number: int) -> tuple[bytes, str]:
        """Returns a frame's pixels and their photometric interpretation."""
        result: tuple[bytes, str] = self._run("decompressed", frames, number)
        return result

    def drawn(self, frames: Frames, number: int, view: View) -> bytes:
        return bytes(self._run("drawn", frames, number, view))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def _run(self, job: str, frames: Frames, number: int, *arguments: object) -> Any:
        if not are_installed():
            raise NotConvertible(NOT_INSTALLED.rstrip("."))
        if frames.bits // 8 > LARGEST_FRAME:
            raise NotConvertible(f"a frame is larger than the limit of {LARGEST_FRAME >> 20} MB")
        data = b"".join(frames.stored(number))
        frame = Frame(frames.description(number), frames.tag, frames.syntax, data)
        with self._changing:
            if self._pool is None:
                self._pool = _new_pool(min(os.cpu_count() or 1, _MOST_PROCESSES))
            pool = self._pool
        try:
            return pool.submit(_work, job, frame, *arguments).result()
        except BrokenExecutor:
            with self._changing:
                if self._pool is pool:
                    self._pool = None
        try:  # Another frame may have been to blame.
            with _new_pool(1) as alone:
                return alone.submit(_work, job, frame, *arguments).result()
        except BrokenExecutor:
            raise NotConvertible("its pixel data made the decoder crash") from None


def _new_pool(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _begin)


def _begin() -> None:
    def end_with_the_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # The C libraries print what they think of a frame.
    threading.Thread(target=end_with_the_parent, daemon=True).start()


def _work(job: str, *arguments: object) -> Any:
    from dicomseek.retrieve import pixels

    try:
        return getattr(pixels, job)(*arguments)
    except Exception as error:  # Each plug-in has errors of its own.
        raise NotConvertible(f"its pixel data cannot be decoded: {' '.join(str(error).split())[:300]}") from None
