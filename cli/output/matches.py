"""Running a search and showing its matches, or why there are none."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dicomseek.cli.output.terminal import tell

if TYPE_CHECKING:
    from dicomseek.backend import Backend
    from dicomseek.query.parsing.request import Request


def show(
    backend: "Backend",
    request: "Request",
    sort: Sequence[str] = (),
    offset: int = 0,
    limit: int | None = None,
    output: str = "table",
    file: str | None = None,
) -> None:
    """Print the matches in the format `output`, and the warnings and hints on stderr."""
    from dicomseek.cli.output.files import redirected
    from dicomseek.cli.output.results import PRINTERS, TABLE_LIMIT

    if limit is None and output == "table":
        limit = TABLE_LIMIT
    search = backend.search(request, sort, offset, limit)
    with redirected(file):
        has_shown_any = PRINTERS[output](search)
    for warning in backend.warnings_of(search):
        tell(warning)
    if has_shown_any:
        return
    paging_may_hide_matches = offset > 0 or limit == 0
    if not paging_may_hide_matches or not search.count():
        tell_why_nothing_matches(backend, request)


def tell_why_nothing_matches(backend: "Backend", request: "Request") -> None:
    from dicomseek.query.hints.hints import lines_of

    for line in lines_of(backend.hints(request), request.level):
        tell(line)
