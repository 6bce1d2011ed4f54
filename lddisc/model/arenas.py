"""The walls that agents move within, as expressions of a position.

An arena's `size` is its narrowest feature, which scales the steps near a wall. Its `bounds` are the low and
the high corner of the box round it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lddisc.model.expressions import ZERO, Node, apply, compute_all, dot, leaf, norm, number, unit
from lddisc.model.trajectories import Array

Vector = tuple[Node, ...]

# The search for a free place tries this many directions, at distances that grow by this factor.
_RAYS, _GROWTH = 64, 1.2


class Wall(NamedTuple):
    """The distance to the nearest wall, negative outside, and the unit vector from that wall inwards.

    So x - distance * normal is the nearest point of the walls.
    """

    distance: Node
    normal: Vector


def _either(test: Node, a: Wall, b: Wall) -> Wall:
    normal = (apply("where", test, x, y) for x, y in zip(a.normal, b.normal, strict=True))
    return Wall(apply("where", test, a.distance, b.distance), tuple(normal))


def _nearer(a: Wall, b: Wall) -> Wall:
    return _either(apply("less", b.distance, a.distance), b, a)


def _turned_out(wall: Wall) -> Wall:
    """The same wall, for agents on its other side."""
    return Wall(-wall.distance, tuple(-own for own in wall.normal))


def _round_core(to_core: Vector, inner: float, outer: float) -> Wall:
    """The walls at two distances from a point or a segment. An inner one of 0 is none."""

    def at(radius: float) -> Wall:
        return Wall(-norm(to_core) + radius, unit(to_core))

    return _nearer(at(outer), _turned_out(at(inner))) if inner else at(outer)


def _narrowest(inner: float, outer: float) -> float:
    """Of a corridor and the hole that it runs round."""
    return min(outer - inner, 2 * inner) if inner else 2 * outer


@dataclass(frozen=True)
class Circle:
    """A ball, in any dimension."""

    centre: tuple[float, ...]
    radius: float

    @property
    def size(self) -> float:
        return 2 * self.radius

    @property
    def bounds(self) -> Array:
        return np.add(self.centre, [[-self.radius], [self.radius]])

    def wall(self, x: Vector) -> Wall:
        return _round_core(_towards(self.centre, x), 0, self.radius)


@dataclass(frozen=True)
class Annulus:
    """The points between two distances from a centre, in any dimension."""

    centre: tuple[float, ...]
    inner: float
    outer: float

    @property
    def size(self) -> float:
        return _narrowest(self.inner, self.outer)

    @property
    def bounds(self) -> Array:
        return Circle(self.centre, self.outer).bounds

    def wall(self, x: Vector) -> Wall:
        return _round_core(_towards(self.centre, x), self.inner, self.outer)


@dataclass(frozen=True)
class Oval:
    """The points between two distances from a segment: a track, or with an inner distance of 0 a tank."""

    ends: tuple[tuple[float, ...], ...]
    inner: float
    outer: float

    @property
    def size(self) -> float:
        return _narrowest(self.inner, self.outer)

    @property
    def bounds(self) -> Array:
        return np.sort(self.ends, axis=0) + np.array([[-self.outer], [self.outer]])

    def wall(self, x: Vector) -> Wall:
        start, end = np.array(self.ends)
        length, to_start = float(np.linalg.norm(end - start)), _towards(self.ends[0], x)
        along = (end - start) / length
        ahead = apply("min", apply("max", -dot(to_start, map(number, along)), 0), length)
        to_core = tuple(own + ahead * c for own, c in zip(to_start, along, strict=True))
        return _round_core(to_core, self.inner, self.outer)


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

    @property
    def bounds(self) -> Array:
        return np.array([self.low, self.high])

    def wall(self, x: Vector) -> Wall:
        faces, back = [], [ZERO] * len(x)
        for c, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            for end, sign in ((low, 1), (high, -1)):
                if math.isinf(end):
                    continue
                gap = x[c] - end if sign > 0 else -x[c] + end
                faces.append(Wall(gap, tuple(number(sign * (k == c)) for k in range(len(x)))))
                back[c] -= apply("min", gap, 0) * sign
        nearest = reduce(_nearer, faces)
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

    @property
    def thickness(self) -> float:
        """Twice the area over the perimeter, which for a thin strip is its width."""
        sides = np.roll(self.corners, -1, axis=0) - self.corners
        return float(2 * abs(self.area) / np.linalg.norm(sides, axis=1).sum())

    @property
    def bounds(self) -> Array:
        return np.sort(self.corners, axis=0)[[0, -1]]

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


Shape = Circle | Annulus | Oval | Rectangle | Polygon


@dataclass(frozen=True)
class Obstructed:
    """An enclosure, or open space, less some shapes. They repeat along each axis with a period above 0."""

    enclosure: Shape | None
    obstacles: tuple[Shape, ...]
    periods: tuple[float, ...] = ()

    @property
    def size(self) -> float:
        sizes = [own.thickness if isinstance(own, Polygon) else own.size for own in self.obstacles]
        return min([*sizes, self.enclosure.size] if self.enclosure else sizes)

    @property
    def bounds(self) -> Array:
        if self.enclosure:
            return self.enclosure.bounds
        return np.full_like(self.obstacles[0].bounds, np.inf, dtype=float) * [[-1], [1]]

    def wall(self, x: Vector) -> Wall:
        walls = [_turned_out(own.wall(self._image_beside(own, x))) for own in self.obstacles]
        return reduce(_nearer, [self.enclosure.wall(x), *walls] if self.enclosure else walls)

    def _image_beside(self, obstacle: Shape, x: Vector) -> Vector:
        axes = zip(x, obstacle.bounds.mean(axis=0), self.periods or (0,) * len(x), strict=True)
        return tuple(
            own - apply("rint", (own - middle) / period) * period if period else own
            for own, middle, period in axes
        )


Arena = Shape | Obstructed


def _towards(point: tuple[float, ...], x: Vector) -> Vector:
    return tuple(-own + c for own, c in zip(x, point, strict=True))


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
    if not (outside.any() and (outside := walls_at(arena, moved)[0] < 0).any()):
        return moved
    if isinstance(arena, Polygon):
        # At an acute corner that little may lead out through the other side. The corner itself is exact.
        corners = np.array(arena.corners)
        moved[outside] = corners[np.linalg.norm(moved[outside][:, None] - corners, axis=-1).argmin(axis=1)]
    else:
        moved[outside] = _free_place_near(arena, moved[outside])
    return moved


def _free_place_near(arena: Arena, x: Array) -> Array:
    """For points (n, d) that have no nearest wall to go to: where walls overlap, or amid a round hole."""
    rays = np.random.default_rng(0).standard_normal((_RAYS, x.shape[1]))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    x, stuck = x.copy(), np.arange(len(x))
    reach = np.maximum(-walls_at(arena, x)[0], 1e-12 * arena.size)
    while len(stuck):
        reach = reach * _GROWTH
        tried = x[stuck, None] + reach[stuck, None, None] * rays
        distance = walls_at(arena, tried)[0]
        is_free = (distance >= 0).any(axis=1)
        x[stuck[is_free]] = tried[is_free, (distance[is_free] >= 0).argmax(axis=1)]
        stuck = stuck[~is_free & np.isfinite(reach[stuck])]
    return x
