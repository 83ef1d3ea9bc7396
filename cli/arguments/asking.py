"""From the arguments that say what to find, to a request."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from dicomseek.cli.output.terminal import tell
from dicomseek.settings.errors import UsageError

if TYPE_CHECKING:
    from dicomseek.backend import Backend
    from dicomseek.query.parsing.request import Request
    from dicomseek.query.parsing.rows import RowList
    from dicomseek.settings.options import Settings

BACKEND = "dicomseek.backend"
"""Where click's context keeps the archive that was opened, for the error of a misspelt keyword."""


class Asked(NamedTuple):
    """The arguments that say what to find, as they were typed."""

    expressions: Sequence[str] = ()
    key_files: Sequence[str] = ()
    level: str | None = None
    has: Sequence[str] = ()
    lacks: Sequence[str] = ()
    any: Sequence[str] = ()
    referenced_by: Sequence[str] = ()
    refers_to: Sequence[str] = ()
    rows: Sequence[str] = ()
    rows_encoding: str | None = None
    carry: Sequence[str] = ()
    nearest: int | None = None
    nearest_to: str | None = None

    def request(self, settings: "Settings", *, shows_all_below: bool = False) -> "Request":
        """Parse the arguments, and tell the user of keys that will not do what they seem to."""
        from dicomseek.cli.arguments.key_files import keys_of
        from dicomseek.query.parsing.cohorts import Criterion, Demand, terms_in
        from dicomseek.query.parsing.request import request_of

        criteria = []
        for demand in Demand:
            criteria += [Criterion.of(demand, terms_in(text)) for text in getattr(self, demand)]
        rows = self._row_list()
        keys = keys_of(self.expressions, self.key_files)
        request = request_of(keys, self.level, settings, criteria, rows).with_values_from_below()
        if request.parser.adjusted_zone:
            tell(f"TimezoneOffsetFromUTC is no filter: keys and answers are in {request.parser.adjusted_zone}.")
        if not shows_all_below:
            _tell_what_is_not_shown(request)
        return request.with_usual_attributes()

    def _row_list(self) -> "RowList | None":
        from dicomseek.query.lists.options import ListOptions

        options = ListOptions(self.rows_encoding, tuple(self.carry), self.nearest, self.nearest_to)
        options.check(has_a_list=bool(self.rows))
        if not self.rows:
            return None
        if len(self.rows) > 1:
            raise UsageError("Give --rows once. Put the rows of several lists into one.")
        from dicomseek.query.lists.reading import from_file

        return from_file(self.rows[0], options)


def _tell_what_is_not_shown(request: "Request") -> None:
    for attribute in request.not_shown:
        lower = attribute.level.label
        tell(f"{attribute.name} belongs to each {lower}. Add --level {lower} to see it.")
        if attribute.name.isdigit():
            tell(f"It is taken for a tag. To look for an ID, use: dicomseek search {attribute.name}")


def opened(given: dict[str, Any]) -> "tuple[Backend, Asked]":
    """The backend and what is asked of it, from the arguments that a command has not taken for itself."""
    from dicomseek.backend import Backend
    from dicomseek.settings.loading import load_settings

    settings = {name: value for name, value in given.items() if name not in (*Asked._fields, "config")}
    asked = Asked(**{name: given[name] for name in Asked._fields if name in given})
    backend = Backend(load_settings(given["config"], **settings))
    click.get_current_context().meta[BACKEND] = backend
    return backend, asked
