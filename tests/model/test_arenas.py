"""Walls as expressions, against twins that search the boundary."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial import KDTree

from lddisc.model.arenas import Annulus, Circle, Obstructed, Oval, Polygon, Rectangle, confined, walls_at

OUTLINES = {
    "triangle": ((0, 0), (3, 0.2), (0.1, 0.5)),
    "ell": ((0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)),
    "dart": ((0, 0), (2, 1), (0, 2), (1.7, 1)),
    "straight corner": ((0, 0), (1, 0), (2, 0), (2, 2), (0, 2)),
    "tilted straight corner": ((0, 0), (0.3, 0.1), (2.1, 0.7), (0, 2)),
    "star": tuple(
        (1 + r * np.cos(k * np.pi / 5), 1 + r * np.sin(k * np.pi / 5)) for k, r in enumerate([1.5, 0.4] * 5)
    ),
}
POLYGONS = [
    pytest.param(Polygon(corners[::sense]), id=f"{name}, {sense}")
    for name, corners in OUTLINES.items()
    for sense in (1, -1)
]


def scattered(d, count=400):
    return np.random.default_rng(0).uniform(-1, 3, (count, d))


def grid():
    """Points on corners, on sides and level with corners, where comparisons tie."""
    return np.mgrid[-1:3.1:0.1, -1:3.1:0.1].reshape(2, -1).T.round(1)


def searched(polygon, x):
    """The signed distance and the nearest point, from every side in turn."""
    start = np.array(polygon.corners, float)
    sides = np.roll(start, -1, axis=0) - start
    along = np.clip(((x[:, None] - start) * sides).sum(-1) / (sides**2).sum(-1), 0, 1)
    feet = start + along[..., None] * sides
    gaps = np.linalg.norm(x[:, None] - feet, axis=-1)
    sign = np.where(Path(start).contains_points(x), 1, -1)
    return sign * gaps.min(axis=1), feet[np.arange(len(x)), gaps.argmin(axis=1)]


@pytest.mark.parametrize("polygon", POLYGONS)
def test_a_polygon_agrees_with_a_search_of_its_sides(polygon):
    x = scattered(2)
    distance, normal = walls_at(polygon, x)
    expected, nearest = searched(polygon, x)
    assert (expected > 0).any() and (expected < 0).any()
    np.testing.assert_allclose(distance, expected, atol=1e-12)
    np.testing.assert_allclose(normal, (x - nearest) / expected[:, None], atol=1e-9)


@pytest.mark.parametrize("polygon", POLYGONS)
def test_ties_between_sides_and_corners_keep_the_sign(polygon):
    distance, _ = walls_at(polygon, grid())
    np.testing.assert_allclose(distance, searched(polygon, grid())[0], atol=1e-12)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_ball_points_to_its_centre(d):
    x, centre = scattered(d), np.array([1, 0.5, 1.5][:d])
    distance, normal = walls_at(Circle(tuple(centre), 1.2), x)
    radius = np.linalg.norm(x - centre, axis=1)
    np.testing.assert_allclose(distance, 1.2 - radius, atol=1e-12)
    np.testing.assert_allclose(normal, (centre - x) / radius[:, None], atol=1e-12)


def test_the_centre_of_a_ball_has_no_normal():
    distance, normal = walls_at(Circle((1, 2), 3), np.array([[1.0, 2.0]]))
    assert distance.tolist() == [3] and normal.tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("low", "high"),
    [
        ((0,), (2,)),
        ((0, 0.5), (2, 1.5)),
        ((0, 0.5, -0.5), (2, 1.5, 2)),
        ((-np.inf, 0), (np.inf, 2)),
        ((0, 0), (np.inf, 2)),
        ((-np.inf, -np.inf), (1, np.inf)),
    ],
)
def test_a_box_agrees_with_a_search_of_its_faces(low, high):
    x = scattered(len(low))
    feet = np.array(
        [
            np.where(np.arange(len(low)) == c, end, np.clip(x, low, high))
            for ends in (low, high)
            for c, end in enumerate(ends)
        ]
    )
    gaps = np.linalg.norm(x - feet, axis=-1)
    expected = np.where(((low < x) & (x < high)).all(axis=1), 1, -1) * gaps.min(axis=0)
    nearest = feet[gaps.argmin(axis=0), np.arange(len(x))]
    distance, normal = walls_at(Rectangle(low, high), x)
    np.testing.assert_allclose(distance, expected, atol=1e-12)
    np.testing.assert_allclose(normal, (x - nearest) / expected[:, None], atol=1e-9)


def test_sizes_and_areas():
    ell = OUTLINES["ell"]
    assert (Polygon(ell).area, Polygon(ell[::-1]).area) == (3, -3)
    assert Polygon(ell[::-1]).size == pytest.approx(np.sqrt(3))
    assert Circle((0, 0), 2).size == 4
    assert Rectangle((-np.inf, 0, 0), (np.inf, 3, 2)).size == 2


@pytest.mark.parametrize("polygon", POLYGONS)
def test_simple_polygons_do_not_cross(polygon):
    assert polygon.crossing() is None


@pytest.mark.parametrize(
    ("corners", "sides"),
    [
        pytest.param(((0, 0), (1, 1), (1, 0), (0, 1)), (0, 2), id="bow tie"),
        pytest.param(((0, 0), (2, 0), (1, 0), (1, 1)), (0, 1), id="doubling back"),
        pytest.param(((0, 0), (2, 0), (2, 2), (1, 0), (0, 2)), (0, 2), id="corner on a side"),
        pytest.param(((0, 0), (1, 0), (1, 0), (0, 1)), (0, 1), id="repeated corner"),
        pytest.param(((0, 0), (1, 0), (2, 0)), (0, 2), id="no area"),
    ],
)
def test_crossing_names_the_sides(corners, sides):
    assert Polygon(corners).crossing() == sides


def test_sides_on_one_line_may_lie_apart():
    assert Polygon(((0, 0), (1, 0), (1, 1), (2, 1), (2, 0), (3, 0), (3, 2), (0, 2))).crossing() is None


@pytest.mark.parametrize(
    "arena",
    [Circle((1, 1), 1.2), Rectangle((0, 0.5), (2, 1.5)), Rectangle((0.3, -np.inf), (np.inf, 1.1)), *POLYGONS],
)
def test_confined_moves_only_those_outside_and_no_further_than_the_wall(arena):
    x = np.vstack([scattered(2), grid()])
    before, _ = walls_at(arena, x)
    moved = confined(arena, x)
    assert np.array_equal(moved[before >= 0], x[before >= 0])
    np.testing.assert_allclose(np.linalg.norm(moved - x, axis=1), np.maximum(-before, 0), atol=1e-12)
    assert walls_at(arena, moved)[0].min() >= 0


@pytest.mark.parametrize("arena", [Circle((1, 1), 1), Rectangle((0, 0), (2, 2)), Polygon(OUTLINES["ell"])])
def test_an_unseen_agent_stays_unseen(arena):
    x = np.array([[[np.nan, np.nan], [0.5, 0.5]]])
    assert np.isnan(walls_at(arena, x)[0]).tolist() == [[True, False]]
    np.testing.assert_array_equal(confined(arena, x), x)


def rim(centre, radius, start=0.0, end=2 * np.pi):
    angles = np.linspace(start, end, 4000)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def joined(*corners):
    return np.vstack([np.linspace(a, b, 4000) for a, b in pairwise([*corners, corners[0]])])


def oval_rim(radius):
    """Round the segment from (0.5, 0.5) to (1.5, 1.5)."""
    first, second = (rim(0.5 + k, radius, (0.75 - k) * np.pi, (1.75 - k) * np.pi) for k in (0, 1))
    return np.vstack(
        [first, np.linspace(first[-1], second[0], 4000), second, np.linspace(second[-1], first[0], 4000)]
    )


TRIANGLE = ((1.2, 0.2), (1.9, 0.6), (1.3, 0.9))
BLOCKS = Circle((0.4, 1.2), 0.4), Rectangle((1.1, 1.3), (1.8, 1.9)), Polygon(TRIANGLE)
BLOCK_RIMS = [rim((0.4, 1.2), 0.4), joined((1.1, 1.3), (1.8, 1.3), (1.8, 1.9), (1.1, 1.9)), joined(*TRIANGLE)]
# With the lines of their walls, and whether far away is inside.
HOLED = {
    "annulus": (Annulus((1, 1), 0.6, 1.5), [rim(1, 0.6), rim(1, 1.5)], False),
    "oval track": (Oval(((0.5, 0.5), (1.5, 1.5)), 0.4, 1), [oval_rim(0.4), oval_rim(1)], False),
    "oval tank": (Oval(((1.5, 1.5), (0.5, 0.5)), 0, 1), [oval_rim(1)], False),
    "obstacles": (Obstructed(Circle((1, 1), 1.6), BLOCKS), [rim(1, 1.6), *BLOCK_RIMS], False),
    "open space": (Obstructed(None, BLOCKS), BLOCK_RIMS, True),
    "periodic": (
        Obstructed(None, (Circle((0.1, 1), 0.5),), (1.5, 0)),
        [rim((0.1 + 1.5 * k, 1), 0.5) for k in range(-1, 3)],
        True,
    ),
}


@pytest.mark.parametrize("name", HOLED)
def test_the_nearest_wall_agrees_with_a_search_of_all_lines(name):
    (arena, lines, is_open), x = HOLED[name], scattered(2)
    points = np.vstack(lines)
    gaps, nearest = KDTree(points).query(x)
    expected = np.where((is_open + sum(Path(own).contains_points(x) for own in lines)) % 2, gaps, -gaps)
    distance, normal = walls_at(arena, x)
    np.testing.assert_allclose(distance, expected, atol=1e-3)
    np.testing.assert_allclose(x - distance[:, None] * normal, points[nearest], atol=2e-3)


@pytest.mark.parametrize(
    "arena",
    [
        *(own for own, *_ in HOLED.values()),
        Obstructed(Circle((1, 1), 1.2), (Circle((1, 1), 0.5), Circle((1.8, 1), 0.5))),
    ],
)
def test_confined_leaves_nobody_in_a_hole_not_even_at_its_centre(arena):
    moved = confined(arena, grid())
    assert walls_at(arena, moved)[0].min() >= 0
    assert (np.linalg.norm(moved - grid(), axis=1) <= np.abs(walls_at(arena, grid())[0]) + 0.6).all()


def test_the_size_is_that_of_the_narrowest_feature():
    assert (Annulus((0, 0), 4, 5).size, Annulus((0, 0), 0.1, 5).size) == (1, 0.2)
    strip = Polygon(((0, 0), (9, 0), (9, 0.01), (0, 0.01)))
    assert Obstructed(Circle((0, 0), 20), (strip,)).size == pytest.approx(0.01, rel=0.01)
