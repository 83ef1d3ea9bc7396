"""Paths and URLs as the log compares them, and the sources under which a run is logged."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from dicomseek.sources.locations import is_remote

MOST_NAMED = 20
_INTO_A_BUNDLE = "!/"


def at_and_above(path: str) -> list[str]:
    """The path itself and each folder above it, the nearest first."""
    places = [path]
    while "/" in path:
        path = path.rpartition("/")[0]
        places.append(path or "/")
    return places


def bundles_around(path: str) -> list[str]:
    """The bundles that a member lies in, the innermost first."""
    bundles = []
    while _INTO_A_BUNDLE in path:
        path = path.rpartition(_INTO_A_BUNDLE)[0]
        bundles.append(path)
    return bundles


def lies_in(path: str, places: Collection[str]) -> bool:
    return any(place in places for place in at_and_above(path))


def sources_for(named: Iterable[str]) -> list[str]:
    """The sources under which to log a run. Many paths, as from a shell's pattern, count as the folder above them."""
    distinct = sorted(set(named))
    if len(distinct) <= MOST_NAMED:
        return distinct
    by_store = defaultdict(list)
    for path in distinct:
        store = "/".join(path.split("/")[:3]) if is_remote(path) else ""
        by_store[store].append(path)
    return [_folder_above(paths) for paths in by_store.values()]


def _folder_above(paths: list[str]) -> str:
    """The nearest place that all the paths lie in."""
    places = at_and_above(paths[0])
    return next(place for place in places if all(lies_in(path, [place]) for path in paths))


def grouped(paths: list[str], sources: list[str]) -> dict[str, list[str]]:
    """The paths by the nearest source that they lie in. One that a link has led out of them all counts to the first."""
    by_source = defaultdict(list)
    known = set(sources)
    for path in paths:
        around = [place for place in at_and_above(path) if place in known]
        by_source[around[0] if around else sources[0]].append(path)
    return by_source
