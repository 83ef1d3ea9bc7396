"""Running a search and showing its matches, and what they probably leave out."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dicomseek.cli.output.terminal import tell

if TYPE_CHECKING:
    from dicomseek.backend import Backend
    from dicomseek.query.hints.remarks import Advisor
    from dicomseek.query.parsing.request import Request
    from dicomseek.query.search import Search


def show(
    backend: "Backend",
    request: "Request",
    sort: Sequence[str] = (),
    offset: int = 0,
    limit: int | None = None,
    output: str = "table",
    file: str | None = None,
    *,
    matching_series: bool = False,
    each: str | None = None,
    fixed_types: bool = False,
) -> None:
    """Print the matches in the format `output`, and the warnings, remarks and hints on stderr."""
    from dicomseek.cli.output.files import redirected
    from dicomseek.cli.output.results import PRINTERS, TABLE_LIMIT
    from dicomseek.matching_series import advisor_of, cohort_of, search_for, warnings_of

    if limit is None and output == "table":
        limit = TABLE_LIMIT
    search = search_for(backend, request, sort, offset, limit, matching_series=matching_series, each=each)
    if matching_series and output != "parquet":
        for attribute in search.request.not_shown:
            tell(f"{attribute.name} belongs to each instance. For a series, only Parquet shows it.")
    advisor = advisor_of(backend, search)
    with redirected(file):
        has_shown_any = _with_fixed_types(search) if fixed_types else PRINTERS[output](search)
    for warning in warnings_of(backend, search):
        tell(warning)
    may_hide_matches = offset > 0 or limit == 0 or search is not cohort_of(search)
    is_empty = not has_shown_any and not (may_hide_matches and cohort_of(search).count())
    tell_advice(advisor, is_empty=is_empty)


def _with_fixed_types(search: "Search") -> bool:
    from dicomseek.query.tables.tables import write_parquet

    return bool(write_parquet(search, sys.stdout.buffer, fixed_types=True))


def tell_advice(advisor: "Advisor", *, is_empty: bool) -> None:
    """Say what the answer probably leaves out, and why if it is empty."""
    from dicomseek.query.hints.hints import lines_of

    hints, offers = advisor.advice(is_empty=is_empty)
    for line in lines_of(hints, advisor.level):
        tell(line)
    for offer in offers:
        tell(str(offer.remark))
