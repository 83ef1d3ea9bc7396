"""Where instances come from, and the settings that decide what is made of them."""

from functools import cache
from typing import NamedTuple

from dicomseek.indexer.report import Failure
from dicomseek.values.charsets import CharacterSet
from dicomseek.values.decoding import Context
from dicomseek.values.exclusions import Exclusions
from dicomseek.values.identity import digest
from dicomseek.values.locations import path_of
from dicomseek.values.syntax import syntax


class Recipe(NamedTuple):
    fallback_charset: str = "latin_1"
    override_charset: str | None = None
    exclusions: Exclusions = Exclusions()

    @property
    def context(self) -> Context:
        charset = CharacterSet(
            self.override_charset, fallback=self.fallback_charset, forced=bool(self.override_charset)
        )
        return Context(syntax(explicit=True), charset)

    def stamp(self, *state: object) -> str:
        """Changes when the source's state does, or what would be made of it."""
        return ":".join(map(str, state)) + _mark(self)


@cache
def _mark(recipe: Recipe) -> str:
    settings = recipe.fallback_charset, recipe.override_charset or "", *sorted(recipe.exclusions.names)
    return "" if recipe == Recipe() else ":" + digest(*settings)[:8]


class Source(NamedTuple):
    """A file, a study of another archive, or one instance within either. Each has a record in the index."""

    key: str
    """The id of its record; empty for a dataset that was handed to us, which has none."""
    location: str
    stamp: str = ""
    """While it stays the same, the source is not read again. Empty if there is no telling."""
    modified: int = 0
    size: int = 0
    container: str = ""
    """The location of the bundle, JSON file or study that it is in."""
    place: str = ""
    """Where it is in a JSON file."""

    def member(self, name: str, location: str, modified: int, size: int, place: str = "") -> "Source":
        container = self.container or self.location
        return Source(digest(self.key, name), location, self.stamp, modified, size, container, place)

    def failure(self, cause: str) -> Failure:
        return Failure(path_of(self.location), f"{self.place}: {cause}" if self.place else cause)
