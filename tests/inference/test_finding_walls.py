"""Arenas found from tracks, and tracks that show none."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from lddisc.inference.discovery.arena.walls import FoundArena, NoWall, find_arena
from lddisc.model.arenas import Annulus, Circle, Oval, Polygon, Rectangle, walls_at
from lddisc.model.sparse_runs import sparse_runs
from lddisc.model.trajectories import Trajectories
from tests.inference.arena_scenes import (
    ball,
    box,
    cohesion,
    ellipse,
    faces,
    in_view,
    lanes,
    mill,
    on_a_loop,
    orbits,
    propelled_in_trap,
    regular,
    scattered_in,
    springs,
    stadium,
    track,
    tracked,
    walkers,
    wandering_mill,
    with_pillar,
)

WALLS = {
    "disc": (ball, 2),
    "ball": (ball, 3),
    "interval": (box(1), 1),
    "rectangle": (box(1, 0.7), 2),
    "cuboid": (box(1, 0.8, 0.7), 3),
    "tilted": (regular(4, 0.5, [1, 0.7]), 2),
    "triangle": (regular(3, 0.2, 0.7), 2),
    "hexagon": (regular(6, 0.2), 2),
}
ZEBRAFISH = Path(__file__).parents[3] / "shared/data/zebrafish/test_trajectories.npy"
CHANNEL = faces(np.array([[0, 1.0], [0, -1.0]]), np.ones(2))


@cache
def within(name):
    walls, d = WALLS[name]
    return walkers(0, walls, d=d, step=0.08, L=500)


def run(x, box=None):
    return sparse_runs(Trajectories(np.arange(len(x), dtype=float), x[None], box=box))[0]


def found(x, box=None):
    return find_arena([run(x, box)])


def spread(N, width=1.0):
    return np.random.default_rng(1).uniform(-width, width, (N, 2))


def assert_same_walls(arena, name, tolerance):
    x = within(name)[::10].reshape(-1, WALLS[name][1])
    true = WALLS[name][0](x)[0].min(axis=1)
    np.testing.assert_allclose(walls_at(arena, x)[0], true, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "shape", "corners"),
    [
        ("disc", Circle, 0),
        ("ball", Circle, 0),
        ("interval", Rectangle, 0),
        ("rectangle", Rectangle, 0),
        ("cuboid", Rectangle, 0),
        ("tilted", Polygon, 4),
        ("triangle", Polygon, 3),
        ("hexagon", Polygon, 6),
    ],
)
def test_the_simplest_shape_is_found_where_the_walls_are(name, shape, corners):
    result = found(within(name))
    assert isinstance(result.arena, shape) and result.reason is None
    assert len(getattr(result.arena, "corners", ())) == corners
    assert_same_walls(result.arena, name, 0.04)
    assert (walls_at(result.arena, within(name))[0] < -1e-12).mean() < 0.002


@pytest.mark.parametrize("name", ["disc", "interval", "rectangle", "tilted"])
def test_noise_gaps_and_spikes_leave_the_walls_in_place(name):
    assert_same_walls(found(tracked(0, within(name))).arena, name, 0.05)


def test_a_track_that_jumps_away_for_a_while_is_left_outside():
    x = within("disc").copy()
    x[100:130, 3] += 50
    assert_same_walls(found(x).arena, "disc", 0.02)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", ["disc", "rectangle", "tilted", "hexagon"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e3, 5e7)])
def test_units_and_offsets_do_not_matter(name, unit, offset):
    x = within(name)
    plain, moved = found(x).arena, found(unit * x + offset).arena
    assert type(moved) is type(plain)
    distance = walls_at(moved, unit * x[0] + offset)[0]
    np.testing.assert_allclose(distance / unit, walls_at(plain, x[0])[0], atol=1e-3)


def test_the_same_tracks_give_the_same_arena_and_are_not_changed():
    x = walkers(0, ball, N=300, L=100, step=0.1)
    before = x.copy()
    assert found(x).arena is not None and found(x) == found(x)
    found(x, (0.5, 0))
    assert np.array_equal(x, before)


def test_runs_that_are_too_short_alone_show_the_wall_together():
    x = within("disc")
    runs = [run(x[: 200 + 10 * n, n : n + 1]) for n in range(x.shape[1])]
    assert find_arena(runs[:1]).arena is None
    assert_same_walls(find_arena(runs).arena, "disc", 0.03)


def test_a_soft_wall_is_put_where_agents_turn():
    arena = found(walkers(0, ball, soft=0.1, memory=30, step=0.03, L=500)).arena
    assert isinstance(arena, Circle) and 0.8 < arena.radius < 1


def test_a_round_tank_is_found_though_agents_keep_to_one_side():
    x = walkers(0, ball, step=0.08, force=lambda x: np.array([-0.015, 0]))
    assert np.quantile(x[..., 0], 0.999) < 0.8
    assert_same_walls(found(x).arena, "disc", 0.05)


def among(walls, seed=0, d=2, **options):
    return walkers(seed, walls, d=d, start=scattered_in(seed, walls, d=d), **({"step": 0.06} | options))


@pytest.mark.parametrize(
    ("inner", "half_length", "d", "shape"),
    [(0.7, 0, 2, Annulus), (0.6, 0, 3, Annulus), (0.6, 0.7, 2, Oval), (-1, 0.7, 2, Oval)],
    ids=["annulus", "shell", "oval track", "oval tank"],
)
def test_round_walls_are_found_with_any_hole(inner, half_length, d, shape):
    walls = track(inner, half_length)
    x = among(walls, d=d)
    arena, some = found(tracked(0, x, noise=0.002)).arena, x[::20].reshape(-1, d)
    assert isinstance(arena, shape)
    np.testing.assert_allclose(walls_at(arena, some)[0], walls(some)[0].min(axis=1), atol=0.02)


def test_gaps_that_a_tracker_has_bridged_across_a_ring_leave_its_hole():
    x = among(track(0.7), step=0.03)
    for agent in range(12):
        x[100:140, agent] = np.linspace(x[100, agent], -x[100, agent], 40)
        x[140:, agent] = -x[101 : len(x) - 39, agent + 1]
    assert (np.linalg.norm(x, axis=-1) < 0.65).mean() > 0.01
    arena = found(x).arena
    assert [arena.inner, arena.outer] == pytest.approx([0.7, 1], abs=0.02)


def test_a_course_with_soft_edges_is_enclosed_whatever_the_frames_units_and_angle():
    x, turn = on_a_loop(0, stadium(0.7)), 40 * np.array([[0.8, 0.6], [-0.6, 0.8]])
    for own, to_own in ((x[::2], np.eye(2)), (x[1::2], np.eye(2)), (x @ turn, turn)):
        arena, unit = found(own).arena, np.linalg.norm(to_own[0])
        ends = np.sort(arena.ends @ np.linalg.inv(to_own), axis=0)
        np.testing.assert_allclose(ends, [[-0.7, 0], [0.7, 0]], atol=0.03)
        np.testing.assert_allclose([arena.inner / unit, arena.outer / unit], [0.83, 1.17], atol=0.03)
        assert (walls_at(arena, own)[0] < 0).mean() < 0.002


@pytest.mark.parametrize(
    ("walls", "shape", "pillars"),
    [
        (ball, Circle, [(-0.4, 0.3, 0.2), (0.45, -0.1, 0.15)]),
        (ball, Circle, [(0.15, 0, 0.45)]),
        (box(1, 1), Rectangle, [(0, 0, 0.35)]),
    ],
)
def test_round_obstacles_are_found(walls, shape, pillars):
    for *centre, radius in pillars:
        walls = with_pillar(walls, radius, centre)
    arena = found(among(walls)).arena
    assert isinstance(arena.enclosure, shape)
    np.testing.assert_allclose(
        sorted((*own.centre, own.radius) for own in arena.obstacles), pillars, atol=0.015
    )


def test_an_obstacle_that_is_not_round_is_not_overlooked():
    walls = with_pillar(with_pillar(ball, 0.25, [0.2, 0.15]), 0.25, [0.2, -0.15])
    assert found(among(walls)) == FoundArena(reason=NoWall.OTHER_SHAPE)


def test_a_pair_that_follows_the_wall_and_is_often_missed_there_shows_its_tank():
    rng = np.random.default_rng(0)
    radius = 1 - 0.02 * (lanes(rng, 3000, 2) ** 2 + lanes(rng, 3000, 2) ** 2)
    x = radius[..., None] * ellipse()(0.01 * np.arange(3000)[:, None] + [0, 0.2])
    x[(radius > 0.98) & (rng.random(radius.shape) < 0.1)] = np.nan
    arena = found(x + 0.001 * rng.normal(size=x.shape)).arena
    np.testing.assert_allclose([*arena.centre, arena.radius], [0, 0, 1], atol=0.01)


RINGS = {
    "soft ring": lambda: on_a_loop(0, ellipse()),
    "soft ellipse": lambda: on_a_loop(0, ellipse(1.5)),
    "one lap": lambda: on_a_loop(0, stadium(0.7), laps=1),
    "mill that stays": lambda: wandering_mill(0, [0, 0]),
    "mill that wanders": lambda: wandering_mill(0, [1, 0]),
    "ring in a trap": lambda: propelled_in_trap(0),
    "persistent swimmers in a trap": lambda: walkers(0, force=lambda x: -0.05 * x, memory=200),
    "orbit": lambda: orbits(0, 0.6),
    "rosette": lambda: orbits(0, 0.3, precession=0.13),
}


@pytest.mark.slow_after(2)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RINGS)
def test_a_ring_in_open_space_has_no_wall(name):
    assert found(RINGS[name]()).arena is None


def test_an_oval_is_not_taken_for_a_polygon_or_a_box():
    assert found(walkers(0, ball, step=0.08, memory=3) * [1, 0.6]).arena is None


def test_agents_that_follow_the_wall_leave_no_obstacle_in_the_middle():
    x = walkers(0, box(1, 0.7), memory=60, step=0.04)
    assert (box(1, 0.7)(x)[0].min(axis=-1) < 0.05).mean() > 0.6
    assert_same_walls(found(x).arena, "rectangle", 0.01)


def test_swapped_identities_are_no_periodic_box():
    x = within("rectangle").copy()
    for frame in range(50, len(x), 50):
        x[frame:] = np.roll(x[frame:], 1, axis=1)
    assert_same_walls(found(x).arena, "rectangle", 0.01)


@pytest.mark.skipif(not ZEBRAFISH.exists(), reason="needs the recording")
@pytest.mark.parametrize("sense", [1, -1])
def test_a_real_school_on_one_side_of_its_tank_shows_a_circle(sense):
    arena = found(np.load(ZEBRAFISH)[::sense]).arena
    assert isinstance(arena, Circle)
    np.testing.assert_allclose([*arena.centre, arena.radius], [1750, 1750, 1620], atol=50)


def test_a_crowd_whose_centre_stands_still_shows_its_box():
    x = walkers(0, box(1, 1), N=200, L=100, step=0.08, start=spread(200))
    assert isinstance(found(np.concatenate([x, -x], axis=1)).arena, Rectangle)


@pytest.mark.parametrize(("periods", "wrapped"), [((3, 0), False), ((3, 0), True), (None, False)])
def test_a_channel_has_open_ends(periods, wrapped):
    x = walkers(0, CHANNEL, step=0.1, L=600)
    if wrapped:
        x[..., 0] %= 3
    arena = found(x, periods).arena
    np.testing.assert_allclose([arena.low, arena.high], [[-np.inf, -1], [np.inf, 1]], atol=0.01)


def test_a_periodic_box_has_no_wall():
    assert found(within("rectangle"), (2, 1.4)) == FoundArena(reason=NoWall.PERIODIC)


def test_an_axis_that_nobody_moves_along_has_no_wall_and_a_disc_is_no_box():
    rectangle, disc = (np.pad(within(name), ((0, 0), (0, 0), (0, 1))) for name in ("rectangle", "disc"))
    np.testing.assert_allclose(found(rectangle).arena.high, [1, 0.7, np.inf], atol=0.01)
    assert found(disc).arena is None


def flock():
    return walkers(0, force=lambda x: cohesion(0.1)(x) + np.array([0.02, 0.01]), step=0.02, L=300)


FREE = {
    "flock": (flock, NoWall.SELDOM_VISITED),
    "mill": (lambda: mill(0), NoWall.SELDOM_VISITED),
    "swarm": (lambda: walkers(0, force=cohesion(0.3), step=0.03, N=40, L=400), NoWall.EDGE_OF_GROUP),
    "trap": (lambda: walkers(0, force=lambda x: -0.03 * x, start=0.2), NoWall.NO_SHARP_EDGE),
    "trap in 1-D": (lambda: walkers(0, force=lambda x: -0.03 * x, start=0.2, d=1), NoWall.NO_SHARP_EDGE),
    "springs": (lambda: springs(0), NoWall.HELD_FROM_AFAR),
    "noisy springs": (lambda: tracked(0, springs(0), noise=0.001), NoWall.HELD_FROM_AFAR),
    "swimmers in a trap": (lambda: walkers(0, force=lambda x: -0.05 * x, memory=30), NoWall.HELD_FROM_AFAR),
    "wrapped": (lambda: walkers(0, step=0.08, L=300) % 2, NoWall.TRACKS_JUMP),
    "wrapped ring road": (
        lambda: walkers(0, d=1, step=0.005, L=300, force=lambda x: 0.02) % 2,
        NoWall.TRACKS_JUMP,
    ),
    "diffusion": (lambda: walkers(0, N=50, L=300), NoWall.NO_SHARP_EDGE),
    "diffusion in 3-D": (lambda: walkers(0, N=50, L=300, d=3), NoWall.NO_SHARP_EDGE),
    "burst": (lambda: walkers(0, memory=1000, N=60, L=200, start=0.1), NoWall.EDGE_MOVES),
    "uniform start": (lambda: walkers(0, N=500, L=20, step=0.005, start=spread(500)), NoWall.SELDOM_VISITED),
    "field of view": (
        lambda: in_view(walkers(0, N=300, L=300, start=spread(300, 3)), [1, 0.7]),
        NoWall.TRACKS_LEAVE,
    ),
    "one point": (lambda: np.ones((100, 5, 2)), NoWall.SELDOM_VISITED),
    "one line": (lambda: np.linspace([[0, 0]], [[1, 2]], 500), NoWall.SELDOM_VISITED),
    "one frame": (lambda: spread(500)[None], NoWall.SELDOM_VISITED),
    "few points": (lambda: within("disc")[:5], NoWall.TOO_FEW_POINTS),
    "nobody seen": (lambda: np.full((100, 5, 2), np.nan), NoWall.TOO_FEW_POINTS),
}


@pytest.mark.slow_after(6)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FREE)
def test_without_a_wall_there_is_a_reason(name):
    scene, reason = FREE[name]
    assert found(scene()) == FoundArena(reason=reason)


def test_no_runs_show_no_wall():
    assert find_arena([]) == FoundArena(reason=NoWall.TOO_FEW_POINTS)


@pytest.mark.parametrize("step", [0.02, 0.025, 0.03])
def test_the_edge_of_a_start_that_spreads_is_no_wall(step):
    # Which objection comes first depends on the draw.
    assert found(walkers(0, N=3000, L=20, step=step, start=1.0)).arena is None
