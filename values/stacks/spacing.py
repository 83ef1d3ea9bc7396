"""How many positions are empty in a row of slices, judged by the steps between those that are there."""

from statistics import fmean
from typing import NamedTuple, Self

from dicomseek.values.stacks.slices import MILLIMETRE

# So many equal steps in a row are a spacing that was meant.
_STEPS_OF_A_SPACING = 3
_MOST_DOUBLE_STEPS_BY_CHANCE = 5
_MOST_SPACINGS_TRIED = 8
_RELATIVE_ERROR = 0.03
# Some scanners write positions with one decimal.
_ROUNDING_ERROR = 0.11 * MILLIMETRE
_GREATEST_RELATIVE_ERROR = 0.26


def _tolerance(length: float) -> float:
    """By how much a step may differ from a spacing of this length."""
    return max(length * _RELATIVE_ERROR, min(_ROUNDING_ERROR, length * _GREATEST_RELATIVE_ERROR))


def _are_equal(first: float, second: float) -> bool:
    return abs(first - second) <= _tolerance(min(first, second))


class Spacing(NamedTuple):
    length: float
    error: float
    """How far rounding may have put the length off. Over a long gap, that adds up."""

    @classmethod
    def of(cls, equal_steps: list[float]) -> Self:
        return cls(fmean(equal_steps), (max(equal_steps) - min(equal_steps)) / len(equal_steps))

    def times_in(self, step: float) -> int:
        """How many times the spacing goes into the step, or 0 if that is no whole number."""
        times = round(step / self.length)
        is_whole = abs(step - times * self.length) <= _tolerance(self.length) + times * self.error
        return times if is_whole else 0


class Verdict(NamedTuple):
    empty_positions: int
    widest: Spacing


def judged(steps: list[float], stated: float = 0) -> Verdict | None:
    """The verdict on the steps between neighbouring slices, or None if they are not regular.

    A spacing that the headers state counts only if it is also the shortest step, since many state something else.
    """
    if stated and steps and _are_equal(min(steps), stated):
        spacing = Spacing.of([step for step in steps if _are_equal(step, stated)])
        multiples = list(filter(None, map(spacing.times_in, steps)))
        if len(multiples) == len(steps):
            return Verdict(sum(multiples) - len(multiples), spacing)
    runs = _runs_of_equal(steps)
    spacings = _meant_spacings(runs)
    if not any(spacings):
        return _judged_by_one_spacing(steps)
    before = _last_before_each(spacings)
    after = _last_before_each(spacings[::-1])[::-1]
    empty_positions = 0
    for run, own, earlier, later in zip(runs, spacings, before, after, strict=True):
        if not own:
            around = list(filter(None, (earlier, later)))
            empty_positions += sum(empty_positions_in(step, around) for step in run)
    return Verdict(empty_positions, max(filter(None, spacings)))


def _meant_spacings(runs: list[list[float]]) -> list[Spacing | None]:
    """For each run its spacing, or None if it may be chance.

    That includes a short run of double steps, with the finest spacing somewhere before it and after it.
    """
    spacings = [Spacing.of(run) if len(run) >= _STEPS_OF_A_SPACING else None for run in runs]
    finest = min((Spacing.of(run) for run in runs if len(run) > 1), default=None)
    if finest:
        fine_runs = [number for number, run in enumerate(runs) if _are_equal(fmean(run), finest.length)]
        for number in range(fine_runs[0], fine_runs[-1]):
            run = runs[number]
            if len(run) <= _MOST_DOUBLE_STEPS_BY_CHANCE and finest.times_in(fmean(run)) == 2:
                spacings[number] = None
    return spacings


def empty_positions_in(step: float, around: list[Spacing]) -> int:
    """The fewest slices that would fill a step between these spacings. None fill one that is no multiple of either."""
    for spacing in sorted(around, reverse=True):
        if times := spacing.times_in(step):
            return times - 1
    return 0


def _runs_of_equal(steps: list[float]) -> list[list[float]]:
    runs: list[list[float]] = []
    for step in steps:
        if not runs or not _are_equal(step, runs[-1][0]):
            runs.append([])
        runs[-1].append(step)
    return runs


def _last_before_each(spacings: list[Spacing | None]) -> list[Spacing | None]:
    found: list[Spacing | None] = []
    last = None
    for spacing in spacings:
        found.append(last)
        last = spacing or last
    return found


def _judged_by_one_spacing(steps: list[float]) -> Verdict | None:
    """For a row too short or too broken to show its spacing. It takes the step of which most others are multiples."""
    verdict = None
    most_fitting = len(steps) // 2
    for equal_steps in _runs_of_equal(sorted(steps))[:_MOST_SPACINGS_TRIED]:
        spacing = Spacing.of(equal_steps)
        multiples = list(filter(None, map(spacing.times_in, steps)))
        empty_positions = sum(multiples) - len(multiples)
        # Any steps are multiples of one that is small enough, so one that occurs only once has to explain them well.
        is_credible = len(equal_steps) > 1 or (len(multiples) == len(steps) and empty_positions <= len(steps))
        if is_credible and len(multiples) > most_fitting:
            most_fitting = len(multiples)
            verdict = Verdict(empty_positions, spacing)
    return verdict
