"""The settings that decide which document is made of a header."""

from typing import NamedTuple

from dicomseek.mappings.indices import FORMAT_VERSION
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.identity import digest
from dicomseek.values.parsing.syntax import syntax
from dicomseek.values.text.charsets import CharacterSet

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

    @property
    def stamp_suffix(self) -> str:
        """What is appended to each stamp. It changes when the options do, so that the entry is then read again."""
        settings = self.fallback_charset, self.override_charset or "", *sorted(self.exclusions.names)
        are_usual = self._replace(index_format=FORMAT_VERSION) == ReadingOptions()
        suffix = "" if are_usual else ":" + digest(*settings)[:8]
        return suffix + READ_WHOLE if self.index_format > 1 else suffix
