"""Dividing the slices of a series into stacks: parallel slices that lie along one line."""

import math
from collections.abc import Callable
from itertools import combinations
from operator import attrgetter, mul
from typing import NamedTuple

from dicomseek.values.stacks.layout import Group, GroupKey, Layout
from dicomseek.values.stacks.slices import MILLIMETRE, UNIT_COSINE

# About a tenth of a degree, which is more than rounding, and less than an operator turns a stack by.
_SAME_COSINE = 0.002 * UNIT_COSINE
_LEAST_AREA = 0.5
_PERPENDICULAR_COSINE = 0.35
_MOST_PLANES_OF_A_LOCALIZER = 12
_MOST_OFF_THE_LINE = MILLIMETRE
_SAME_HEIGHT = 0.05 * MILLIMETRE
_SAME_HEIGHT_AS_SHARE_OF_THICKNESS = 0.05

_Vector = tuple[float, ...]


class Position(NamedTuple):
    """A place in a stack."""

    height: float
    """Its distance along the normal."""
    thickness: int
    stated_spacing: int
    images: int


class Stack(NamedTuple):
    positions: list[Position]
    """In ascending order."""
    volumes: int
    """How many echoes, time points and the like the headers tell apart."""


class _Point(NamedTuple):
    """A spot in the axes of its image."""

    height: float
    across: float
    down: float
    thickness: int
    stated_spacing: int
    images: int


class _Plane(NamedTuple):
    """The stacks of one orientation and kind."""

    normal: _Vector
    stacks: list[Stack]

    @property
    def size(self) -> int:
        return sum(len(stack.positions) for stack in self.stacks)


def stacks_in(layout: Layout) -> list[Stack]:
    """Every stack of the series, however short, except those of a localizer in three planes."""
    planes = []
    for (orientation, _), group in _with_rounding_undone(layout).items():
        plane = _plane_of(orientation, group)
        if plane:
            planes.append(plane)
    if _are_three_perpendicular(planes):
        total = sum(plane.size for plane in planes)
        planes = [plane for plane in planes if plane.size * 2 > total or plane.size > _MOST_PLANES_OF_A_LOCALIZER]
    return [stack for plane in planes for stack in plane.stacks]


def _with_rounding_undone(layout: Layout) -> Layout:
    """The layout with those groups joined whose orientations differ only by rounding."""
    joined: Layout = {}
    for key in sorted(layout):
        group = joined.setdefault(_key_like(key, joined), Group())
        group.spots.update(layout[key].spots)
        group.volumes.update(layout[key].volumes)
    return joined


def _key_like(key: GroupKey, earlier: Layout) -> GroupKey:
    """An earlier key that is the same but for rounding, or else the key itself. Keys come in ascending order."""
    orientation, kind = key
    for earlier_orientation, earlier_kind in reversed(earlier):
        if orientation[0] - earlier_orientation[0] > _SAME_COSINE:
            break
        if kind == earlier_kind and math.dist(orientation, earlier_orientation) <= _SAME_COSINE:
            return earlier_orientation, earlier_kind
    return key


def _dot(first: _Vector, second: _Vector) -> float:
    return float(sum(map(mul, first, second)))


def _plane_of(orientation: tuple[int, ...], group: Group) -> _Plane | None:
    """None if the row and the column span no plane."""
    cosines = tuple(cosine / UNIT_COSINE for cosine in orientation)
    row = cosines[:3]
    column = cosines[3:]
    cross_product = [row[a] * column[b] - row[b] * column[a] for a, b in ((1, 2), (2, 0), (0, 1))]
    area = math.hypot(*cross_product)
    if area < _LEAST_AREA:
        return None
    normal = tuple(part / area for part in cross_product)
    points = []
    for (x, y, z, thickness, stated_spacing), images in group.spots.items():
        height, across, down = (_dot((x, y, z), axis) for axis in (normal, row, column))
        points.append(_Point(height, across, down, thickness, stated_spacing, images))
    points.sort()
    return _Plane(normal, [Stack(_positions_on(line), len(group.volumes)) for line in _lines_through(points)])


def _are_three_perpendicular(planes: list[_Plane]) -> bool:
    """Whether some three of the planes are. Very many planes are a radial series, and no localizer."""
    if len(planes) > _MOST_PLANES_OF_A_LOCALIZER:
        return False
    for normals in combinations([plane.normal for plane in planes], 3):
        if all(abs(_dot(first, second)) < _PERPENDICULAR_COSINE for first, second in combinations(normals, 2)):
            return True
    return False


def _lines_through(points: list[_Point]) -> list[list[_Point]]:
    """The points of each stack, if parallel stacks lie side by side or are shifted against each other."""
    if _are_in_line(points):
        return [points]
    lines: list[list[_Point]] = []
    for band in _split_by(attrgetter("across"), points):
        lines += map(sorted, _split_by(attrgetter("down"), band))
    # Slices that are each shifted against the last, as under a tilted gantry, would all be stacks of their own.
    return lines if len(lines) * 2 <= len(points) else [points]


def _are_in_line(points: list[_Point]) -> bool:
    first = points[0]
    last = points[-1]
    rise = last.height - first.height
    for point in points:
        share = (point.height - first.height) / rise if rise else 0
        across = first.across + share * (last.across - first.across)
        down = first.down + share * (last.down - first.down)
        if math.hypot(point.across - across, point.down - down) > _MOST_OFF_THE_LINE:
            return False
    return True


def _split_by(coordinate: Callable[[_Point], float], points: list[_Point]) -> list[list[_Point]]:
    parts: list[list[_Point]] = []
    for point in sorted(points, key=coordinate):
        if not parts or coordinate(point) - coordinate(parts[-1][-1]) > _MOST_OFF_THE_LINE:
            parts.append([])
        parts[-1].append(point)
    return parts


def _positions_on(line: list[_Point]) -> list[Position]:
    """The points, with those as one that lie far closer to each other than slices do."""
    positions: list[Position] = []
    for point in line:
        tolerance = point.thickness * _SAME_HEIGHT_AS_SHARE_OF_THICKNESS or _SAME_HEIGHT
        if positions and point.height - positions[-1].height <= tolerance:
            positions[-1] = positions[-1]._replace(images=positions[-1].images + point.images)
        else:
            positions.append(Position(point.height, point.thickness, point.stated_spacing, point.images))
    return positions
