"""SliceGaps: the number of images that the regular stacks of a series lack. docs/slice-gaps.md has the rules."""

import math
from collections import Counter
from itertools import pairwise

from dicomseek.values.dictionary.attributes import SLICE_GAPS
from dicomseek.values.headers.borrowing import BORROWED
from dicomseek.values.headers.header import Header
from dicomseek.values.stacks import spacing
from dicomseek.values.stacks.grouping import Position, Stack, stacks_in
from dicomseek.values.stacks.layout import MOST_VOLUMES, Layout

GAPS_TAG = BORROWED + SLICE_GAPS.key
"""The header of a series keeps the value like a borrowed one, since no file states it."""
_FEWEST_POSITIONS = 3
_SAME_THICKNESS = 0.1
_LARGEST_INTEGER_STRING = 2**31 - 1


def slice_gaps(layout: Layout) -> int | None:
    """The number of missing images, or None if the series has no regular stack."""
    counts = [count for count in map(_missing_from, stacks_in(layout)) if count is not None]
    return min(sum(counts), _LARGEST_INTEGER_STRING) if counts else None


def gaps_in_a_header(gaps: int | None) -> Header:
    return {} if gaps is None else {GAPS_TAG: [SLICE_GAPS.vr, str(gaps)]}


def _missing_from(stack: Stack) -> int | None:
    if len(stack.positions) < _FEWEST_POSITIONS:
        return None
    empty_positions = _empty_positions(stack.positions)
    if empty_positions is None:
        return None
    expected = _images_at_each_position(stack)
    lacking = sum(max(expected - position.images, 0) for position in stack.positions)
    return empty_positions * expected + lacking


def _images_at_each_position(stack: Stack) -> int:
    """How many images a position of the stack should have: one for each echo, time point and so on.

    Where a few positions have more than the rest, those are repeats, unless the headers name as many volumes.
    """
    frequencies = Counter(position.images for position in stack.positions)
    ((usual, frequency),) = frequencies.most_common(1)
    greatest = max(frequencies)
    if frequency * 2 <= len(stack.positions) or stack.volumes >= MOST_VOLUMES:
        return greatest
    return max(usual, min(greatest, stack.volumes))


def _empty_positions(positions: list[Position]) -> int | None:
    """None if no part of the stack is regular. Each thickness has its own spacing."""
    sections = _sections_of_one_thickness(positions)
    verdicts = [spacing.judged(_steps(section), _stated_spacing(section)) for section in sections]
    if not any(verdicts):
        verdict = spacing.judged(_steps(positions))
        return verdict.empty_positions if verdict else None
    empty_positions = sum(verdict.empty_positions for verdict in verdicts if verdict)
    for (lower, lower_verdict), (upper, upper_verdict) in pairwise(zip(sections, verdicts, strict=True)):
        if lower_verdict and upper_verdict:
            step = upper[0].height - lower[-1].height
            empty_positions += spacing.empty_positions_in(step, [lower_verdict.widest, upper_verdict.widest])
    return empty_positions


def _stated_spacing(positions: list[Position]) -> int:
    """The spacing that all of them state, or else 0."""
    stated = {position.stated_spacing for position in positions}
    return stated.pop() if len(stated) == 1 else 0


def _steps(positions: list[Position]) -> list[float]:
    return [upper.height - lower.height for lower, upper in pairwise(positions)]


def _sections_of_one_thickness(positions: list[Position]) -> list[list[Position]]:
    sections = [[positions[0]]]
    for lower, upper in pairwise(positions):
        are_stated = lower.thickness and upper.thickness
        if are_stated and not math.isclose(lower.thickness, upper.thickness, rel_tol=_SAME_THICKNESS):
            sections.append([])
        sections[-1].append(upper)
    return sections
