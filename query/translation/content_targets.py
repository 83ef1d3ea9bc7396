"""The values of content items at paths that have been looked up."""

from dataclasses import dataclass, replace
from typing import Any

from dicomseek.engine.queries import Json
from dicomseek.mappings import content
from dicomseek.query.translation.clauses import either, one_of
from dicomseek.query.translation.targets import KnownTarget, PatternTarget
from dicomseek.values.dictionary.vr import Kind


@dataclass(frozen=True, slots=True)
class ListedTarget(PatternTarget):
    """The terms of the paths that fit a pattern, by plain queries. Those take the engine far less time to prepare."""

    paths: tuple[str, ...]

    def _at(self, path: str) -> KnownTarget:
        return KnownTarget(replace(self.slot, prefix=path + self.slot.prefix))

    def any_value(self, encoded: list[Any]) -> Json:
        return one_of(self.slot.field, [path + value for path in self.paths for value in encoded])

    def between(self, least: Any | None, greatest: Any | None) -> Json:
        if self.slot.kind is Kind.NUMBER:
            ranges = content.ranges_with_bins(self.slot.prefix, least, greatest)
        else:
            ranges = [self._ends_in_terms(least, greatest)]
        return either(
            self._at(path).between(path + first, path + last) for path in self.paths for first, last in ranges
        )

    def _fitting(self, pattern: str) -> Json:
        return either(self._at(path)._fitting(pattern) for path in self.paths)
