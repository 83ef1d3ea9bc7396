"""Showing a search that a command has made itself: the matching series of a cohort, or Parquet with fixed types."""

import sys
from typing import TYPE_CHECKING

from dicomseek.cli.output.matches import tell_why_nothing_matches
from dicomseek.cli.output.terminal import tell

if TYPE_CHECKING:
    from dicomseek.backend import Backend
    from dicomseek.query.search import Search


def show_search(backend: "Backend", search: "Search", output: str, file: str | None, *, fixed_types: bool) -> None:
    """Print the matches in the format `output`, and the warnings and hints about their cohort on stderr."""
    from dicomseek.cli.output.files import redirected
    from dicomseek.cli.output.results import PRINTERS
    from dicomseek.matching_series import cohort_of, warnings_of
    from dicomseek.query.tables.tables import write_parquet

    with redirected(file):
        if fixed_types:
            has_shown_any = bool(write_parquet(search, sys.stdout.buffer, fixed_types=True))
        else:
            has_shown_any = PRINTERS[output](search)
    for warning in warnings_of(backend, search):
        tell(warning)
    cohort = cohort_of(search)
    if not has_shown_any and not cohort.count():
        tell_why_nothing_matches(backend, cohort.request)
