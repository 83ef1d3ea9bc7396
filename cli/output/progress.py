"""The line on a terminal that shows how a long command is getting on."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dicomseek.indexer.report import IndexReport


@contextmanager
def progress_display(describe: Callable[[Any], str]) -> Iterator[Callable[[Any], None] | None]:
    """Yield a function that shows a state as `describe` words it, or None if stderr is not a terminal.

    For an indexing run the spinner becomes a bar, once the listing is done.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    def show(state: Any) -> None:
        display.update(task, description=describe(state))
        if isinstance(state, IndexReport) and state.listed:
            display.columns = with_a_bar
            display.update(task, total=state.listed, completed=state.done)

    text = progress.TextColumn("{task.description}")
    columns = (progress.SpinnerColumn(), text, progress.TimeElapsedColumn())
    with_a_bar = (
        text,
        progress.BarColumn(bar_width=12),
        progress.TaskProgressColumn(),
        progress.TextColumn("of {task.total:,},"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("Starting", total=None)
        yield show
