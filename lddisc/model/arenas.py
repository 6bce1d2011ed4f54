"""The walls that agents move within, as expressions of a position."""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lddisc.model.expressions import ZERO, Node, apply, compute_all, dot, leaf, norm, number, unit
from lddisc.model.trajectories import Array

Vector = tuple[Node, ...]


class Wall(NamedTuple):
    """The distance to the nearest wall, negative outside, and the unit vector from that wall inwards.

    So x - distance * normal is the nearest point of the walls.
    """

    distance: Node
    normal: Vector


def _either(test: Node, a: Wall, b: Wall) -> Wall:
    normal = (apply("where", test, x, y) for x, y in zip(a.normal, b.normal, strict=True))
    return Wall(apply("where", test, a.distance, b.distance), tuple(normal))


@dataclass(frozen=True)
class Circle:
    """A ball, in any dimension."""

    centre: tuple[float, ...]
    radius: float

    @property
    def size(self) -> float:
        return 2 * self.radius

    def wall(self, x: Vector) -> Wall:
        inwards = tuple(-own + c for own, c in zip(x, self.centre, strict=True))
        return Wall(-norm(inwards) + self.radius, unit(inwards))


@dataclass(frozen=True)
class Rectangle:
    """A box along the axes, in any dimension. An infinite end has no wall."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @property
    def size(self) -> float:
        """The least finite width, or 0 if there is none."""
        widths = (high - low for low, high in zip(self.low, self.high, strict=True))
        return min(filter(math.isfinite, widths), default=0.0)

    def wall(self, x: Vector) -> Wall:
        faces, back = [], [ZERO] * len(x)
        for c, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            for end, sign in ((low, 1), (high, -1)):
                if math.isinf(end):
                    continue
                gap = x[c] - end if sign > 0 else -x[c] + end
                faces.append(Wall(gap, tuple(number(sign * (k == c)) for k in range(len(x)))))
                back[c] -= apply("min", gap, 0) * sign
        nearest = reduce(lambda a, b: _either(apply("less", b.distance, a.distance), b, a), faces)
        beyond = Wall(-norm(tuple(back)), unit(tuple(back)))
        return _either(apply("less", nearest.distance, 0), beyond, nearest)


@dataclass(frozen=True)
class Polygon:
    """The corners of a simple polygon, in either sense."""

    corners: tuple[tuple[float, ...], ...]

    @property
    def area(self) -> float:
        """Positive if the corners run anticlockwise."""
        points = np.array(self.corners) - self.corners[0]
        return float(_cross(points, np.roll(points, -1, axis=0)).sum() / 2)

    @property
    def size(self) -> float:
        return math.sqrt(abs(self.area))

    def crossing(self) -> tuple[int, int] | None:
        """Two sides that meet though they should not. Side k starts at corner k."""
        a = np.array(self.corners)
        sides, n = np.roll(a, -1, axis=0) - a, len(a)
        for i, j in combinations(range(n), 2):
            if j - i in (1, n - 1):  # neighbours share a corner, and may only not double back
                if _cross(sides[i], sides[j]) == 0 and sides[i] @ sides[j] <= 0:
                    return i, j
            elif _reaches(a[i], sides[i], a[j], sides[j]) and _reaches(a[j], sides[j], a[i], sides[i]):
                return i, j
        return None

    def wall(self, x: Vector) -> Wall:
        corners = np.array(self.corners[:: 1 if self.area > 0 else -1])
        sides = np.roll(corners, -1, axis=0) - corners
        lengths = np.linalg.norm(sides, axis=1)
        # Where a corner is nearest, the point lies outside if that corner is convex.
        signs = np.where(_cross(np.roll(sides, 1, axis=0), sides) > 0, -1.0, 1.0)
        best: tuple[Node, Wall] | None = None
        for corner, along, length, sign in zip(
            corners, sides / lengths[:, None], lengths, signs, strict=True
        ):
            offset = tuple(own - c for own, c in zip(x, corner, strict=True))
            normal = number(-along[1]), number(along[0])
            ahead, gap, away = dot(offset, map(number, along)), dot(offset, normal), norm(offset)
            beside = apply("less_equal", 0, ahead) * apply("less_equal", ahead, length)
            at_corner = Wall(away * sign, tuple(own * sign for own in unit(offset)))
            reach, wall = (
                apply("where", beside, gap * gap, away**2),
                _either(beside, Wall(gap, normal), at_corner),
            )
            if best:
                reach, wall = (
                    apply("min", reach, best[0]),
                    _either(apply("less", reach, best[0]), wall, best[1]),
                )
            best = reach, wall
        assert best
        return best[1]


Arena = Circle | Rectangle | Polygon


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _reaches(start: Array, side: Array, other_start: Array, other_side: Array) -> bool:
    """Whether the other side touches the line of this one; if it lies on that line, whether they overlap."""
    ends = np.array([other_start, other_start + other_side]) - start
    if (across := _cross(side, ends)).any():
        return bool(across.prod() <= 0)
    return bool((ends @ side).max() >= 0 and (ends @ side).min() <= side @ side)


@lru_cache(maxsize=16)
def _wall_of(arena: Arena, d: int) -> Wall:
    return arena.wall(tuple(leaf("name", c) for c in range(d)))


def walls_at(arena: Arena, x: Array) -> tuple[Array, Array]:
    """The distances (...) and the normals (..., d) at positions (..., d)."""
    wall = _wall_of(arena, x.shape[-1])
    distance, *normal = compute_all([wall.distance, *wall.normal], lambda node: x[..., node.value])
    return distance, np.stack([np.broadcast_to(own, distance.shape) for own in normal], axis=-1)


def confined(arena: Arena, x: Array) -> Array:
    """Positions, with those outside moved to the nearest wall."""
    distance, normal = walls_at(arena, x)
    # A little further than the wall, so that rounding cannot leave them outside.
    margin = 1e-14 * (arena.size + np.abs(x).max(axis=-1) - distance)
    outside = distance < 0
    moved = np.where(outside[..., None], x + (margin - distance)[..., None] * normal, x)
    if isinstance(arena, Polygon) and outside.any():
        # At an acute corner that little may lead out through the other side. The corner itself is exact.
        corners, outside = np.array(arena.corners), walls_at(arena, moved)[0] < 0
        moved[outside] = corners[np.linalg.norm(moved[outside][:, None] - corners, axis=-1).argmin(axis=1)]
    return moved
