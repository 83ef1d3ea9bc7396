"""The settings that decide which document is made of a header."""

from functools import cache
from typing import NamedTuple

from dicomseek.sources.interface import Entry
from dicomseek.values.charsets import CharacterSet
from dicomseek.values.decoding import Context
from dicomseek.values.exclusions import Exclusions
from dicomseek.values.identity import digest
from dicomseek.values.syntax import syntax


class ReadingOptions(NamedTuple):
    fallback_charset: str = "latin_1"
    override_charset: str | None = None
    exclusions: Exclusions = Exclusions()

    @property
    def context(self) -> Context:
        charset = CharacterSet(
            self.override_charset, fallback=self.fallback_charset, forced=bool(self.override_charset)
        )
        return Context(syntax(explicit=True), charset)

    def stamped(self, entry: Entry) -> Entry:
        """The entry with a stamp that also changes when the options do, so that it is then read again."""
        suffix = _stamp_suffix(self)
        return entry._replace(stamp=entry.stamp + suffix) if suffix else entry


@cache
def _stamp_suffix(options: ReadingOptions) -> str:
    settings = options.fallback_charset, options.override_charset or "", *sorted(options.exclusions.names)
    return "" if options == ReadingOptions() else ":" + digest(*settings)[:8]
