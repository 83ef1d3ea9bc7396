"""The settings that decide which document is made of a header."""

from functools import cache
from typing import NamedTuple

from dicomseek.mappings.indices import FORMAT_VERSION
from dicomseek.sources.interface import Entry
from dicomseek.values.charsets import CharacterSet
from dicomseek.values.decoding import Context
from dicomseek.values.exclusions import Exclusions
from dicomseek.values.identity import digest
from dicomseek.values.parsing.syntax import syntax

READ_WHOLE = "+"
"""Ends each stamp from format 2 on. A file whose record lacks it may have been read in part, and is read again."""


class ReadingOptions(NamedTuple):
    fallback_charset: str = "latin_1"
    override_charset: str | None = None
    exclusions: Exclusions = Exclusions()
    index_format: int = FORMAT_VERSION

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
    are_usual = options._replace(index_format=FORMAT_VERSION) == ReadingOptions()
    return ("" if are_usual else ":" + digest(*settings)[:8]) + (READ_WHOLE if options.index_format > 1 else "")
