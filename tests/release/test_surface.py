"""A later release may add to the public surface of an earlier one, and never take away."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("surface-*.json")}


def breaks(released, today, path=()):
    """What is gone or changed, and what a caller would newly have to give."""
    where = " > ".join(path)
    if not (isinstance(released, dict) and isinstance(today, dict)):
        is_eased = path[-1] == "required" and not today
        return [] if released == today or is_eased else [f"{where} was {released!r} and is {today!r}"]
    found = [f"{where} > {name} is gone" for name in released if name not in today]
    if path[-1:] == ("parameters",):
        found += [f"{where} > {name} is newly required" for name in today.keys() - released if today[name]["required"]]
    for name in released.keys() & today.keys():
        found += breaks(released[name], today[name], (*path, name))
    return found


@pytest.fixture(scope="module")
def today(module_archive):
    return surface.without_an_engine() | surface.with_an_engine(module_archive.name)


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_that_was_released_is_taken_away(today, release):
    assert breaks(RELEASES[release], today) == []


@pytest.mark.parametrize("commit", ["40dd906", "e9557ad"])
def test_each_release_is_recorded(commit):
    assert len(RELEASES[f"surface-{commit}"]["names"]) == 14


def released(level, /, limit=None, *, sort=()): ...


@pytest.mark.parametrize(
    ("changed", "is_a_break"),
    [
        (lambda level=None, limit=None, offset=0, *, sort=(), more=1: ..., False),
        (lambda level, /, limit=None: ..., True),
        (lambda level, /, offset=0, limit=None, *, sort=(): ..., True),
        (lambda level, /, *, limit=None, sort=(): ..., True),
        (lambda level, /, limit=50, *, sort=(): ..., True),
        (lambda level, /, limit=None, *, sort=(), more: ..., True),
    ],
    ids=["added", "dropped", "moved", "by name only", "another default", "newly required"],
)
def test_what_counts_as_a_break(changed, is_a_break):
    assert bool(breaks(surface._parameters(released), surface._parameters(changed))) == is_a_break
