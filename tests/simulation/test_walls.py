import numpy as np
import pytest

from lddisc.errors import InputError
from lddisc.model.arenas import walls_at
from lddisc.simulation.initial import Purpose, kicks
from tests.twins import experiment_of, solved, starts

CONFIG = """
dynamics: {order: 2, d: 2, N: 2, initial: {x: {uniform: [0, 1]}, v: {normal: [0, 2]}}}
kernels: {energy: 0}
observations: {M: 1, L: 201, T: 10}
"""
SQUARE = "dynamics.arena={rectangle: {low: [0, 0], high: [1, 1]}}"
DISC = "dynamics.arena={circle: {centre: [0, 0], radius: 1}}"
# A thin spur splits the room, and one corner is acute.
ROOM = "dynamics.arena={polygon: [[0, 0], [3, 0], [1, 1], [0.55, 1], [0.5, 0.2], [0.45, 1], [0, 1]]}"
FIRST_ORDER = "dynamics.order=1", "dynamics.initial.v=null"


def test_free_flight_in_a_box_is_a_folded_straight_line():
    experiment = experiment_of(CONFIG, SQUARE)
    initial = starts(experiment, 9)
    straight = initial[:, None, :, :2] + experiment.times[:, None, None] * initial[:, None, :, 2:]
    found = solved(experiment, initial).checked().states
    np.testing.assert_allclose(found[..., :2], 1 - abs(straight % 2 - 1), atol=3e-5)


def test_a_falling_ball_keeps_its_energy_and_a_resting_one_its_speed():
    experiment = experiment_of(CONFIG, SQUARE, "dynamics.force=[0, -3]")
    solution = solved(experiment, np.array([[[0.5, 0.8, 0, 0], [0.1, 0, 0.05, 0]]])).checked()
    x, y, vx, vy = solution.states[0].T
    np.testing.assert_allclose(vy[0] ** 2 / 2 + 3 * y[0], 2.4, atol=1e-4)
    np.testing.assert_allclose(
        [x[1], y[1], vx[1]], [0.1 + 0.05 * solution.t, 0 * x[1], 0.05 + 0 * x[1]], atol=1e-6
    )


def test_an_agent_pressed_to_a_round_wall_glides_on():
    experiment = experiment_of(CONFIG, DISC, "dynamics.force=5 * x")
    end = solved(experiment, np.array([[[1, 0, 0, 1.0], [0, 0, 0, 0]]])).checked().states[0, -1, 0]
    np.testing.assert_allclose(end, [np.cos(10), np.sin(10), -np.sin(10), np.cos(10)], atol=0.02)


def test_in_first_order_an_agent_slides_along_the_wall():
    experiment = experiment_of(CONFIG, DISC, *FIRST_ORDER, "dynamics.force=[0, -1]")
    x = solved(experiment, np.array([[[1, 0], [0, 0.0]]])).checked().states[0]
    # The angle from the lowest point falls as d(angle)/dt = -sin(angle).
    angle = 2 * np.arctan(np.exp(-experiment.times))
    np.testing.assert_allclose(x[:, 0], np.column_stack([np.sin(angle), -np.cos(angle)]), atol=2e-3)
    np.testing.assert_allclose(x[:, 1, 1], np.maximum(-experiment.times, -1), atol=1e-9)


@pytest.mark.parametrize("arena", [SQUARE, DISC, ROOM])
@pytest.mark.parametrize(
    "more", [(), FIRST_ORDER, ("dynamics.N=140", "dynamics.cutoff=0.2", "observations.T=0.3")]
)
def test_no_agent_leaves_or_passes_through_a_wall(arena, more):
    settings = "dynamics.N=5", "kernels.energy=-3", "observations={M: 1, L: 2001, T: 2}"
    experiment = experiment_of(CONFIG, arena, *settings, *more)
    x = solved(experiment, starts(experiment, 2)).checked().states[..., :2]
    assert 0 <= walls_at(experiment.known.arena, x)[0].min() < 1e-2
    assert walls_at(experiment.known.arena, (x[:, 1:] + x[:, :-1]) / 2)[0].min() > -5e-3


def test_a_run_is_the_same_alone_as_beside_others():
    experiment = experiment_of(CONFIG, ROOM, "dynamics.N=4", "kernels.energy=1")
    initial = starts(experiment, 10)
    assert (solved(experiment, initial).states[9] == solved(experiment, initial[9:]).states[0]).all()


def test_a_corridor_has_walls_only_on_its_open_axis():
    experiment = experiment_of(CONFIG, SQUARE, "dynamics.box=[1, 0]")
    end = solved(experiment, np.array([[[0.5, 0.5, 1, 0.1], [0, 0.5, 0, 0]]])).states[0, -1, 0]
    np.testing.assert_allclose(end, [10.5, 0.5, 1, -0.1], atol=1e-6)


def test_draws_outside_the_arena_are_made_again():
    x = starts(experiment_of(CONFIG, DISC, "dynamics.N=4000"))[..., :2]
    assert np.linalg.norm(x, axis=-1).max() <= 1
    assert x.mean() == pytest.approx(4 / (3 * np.pi), abs=0.01)
    with pytest.raises(InputError, match=r"dynamics\.initial\.x: its draws fall outside"):
        starts(experiment_of(CONFIG, DISC, "dynamics.initial.x=3"))


HOLED = {
    "narrow ring": "{annulus: {centre: [0.5, 0.5], inner: 0.45, outer: 0.5}}",
    "oval track": "{oval: {ends: [[0.3, 0.4], [0.7, 0.6]], inner: 0.15, outer: 0.3}}",
    "overlapping": "{circle: {centre: 0.5, radius: 0.6}, "
    "obstacles: [{circle: {centre: [1, 0.5], radius: 0.3}}, "
    "{rectangle: {low: [0.2, 0.2], high: [0.8, 0.4]}}, {circle: {centre: [0.3, 0.7], radius: 0.02}}]}",
}


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("name", HOLED)
@pytest.mark.parametrize("order", [(), FIRST_ORDER], ids=["second", "first"])
@pytest.mark.parametrize("diffusion", [(), ("dynamics.diffusion=0.02",)], ids=["smooth", "random"])
def test_no_agent_enters_or_crosses_a_hole(name, order, diffusion):
    settings = "dynamics.N=6", "kernels.energy=-2", "observations={M: 1, L: 2001, T: 2}"
    experiment = experiment_of(CONFIG, f"dynamics.arena={HOLED[name]}", *settings, *order, *diffusion)
    streams = kicks(0, 0, Purpose.TRAINING, range(2)) if diffusion else None
    x = solved(experiment, starts(experiment, 2), streams=streams).checked().states[..., :2]
    assert 0 <= walls_at(experiment.known.arena, x)[0].min() < 1e-2
    assert np.linalg.norm(np.diff(x, axis=1), axis=-1).max() < 0.04


def test_a_ball_in_an_annulus_keeps_its_speed_and_angular_momentum():
    experiment = experiment_of(CONFIG, "dynamics.arena={annulus: {inner: 4, outer: 5}}")
    initial = np.array([[[4.5, 0, 2, 1], [0, -4.2, 3, 0.5]]])
    x, y, vx, vy = solved(experiment, initial).checked().states[0].T
    np.testing.assert_allclose(x * vy - y * vx, [[4.5], [12.6]] + 0 * x, rtol=1e-3)
    np.testing.assert_allclose(vx**2 + vy**2, [[5], [9.25]] + 0 * x, rtol=1e-6)


def test_a_thin_plate_in_open_space_turns_a_fast_ball_back():
    plate = "dynamics.arena={obstacles: [{polygon: [[5, -9], [5.001, -9], [5.001, 9], [5, 9]]}]}"
    end = solved(experiment_of(CONFIG, plate), np.array([[[0, 0, 30, 1], [0, 20, 1, 0.0]]])).states[0, -1]
    np.testing.assert_allclose(end, [[-290, 10, -30, 1], [10, 20, 1, 0]], atol=1e-4)


def test_a_ball_bounces_between_the_images_of_an_obstacle():
    pillar = "dynamics.arena={obstacles: [{rectangle: {low: [-0.25, 0], high: [0.25, 1]}}]}"
    experiment = experiment_of(CONFIG, pillar, "dynamics.box=[1.5, 3]")
    x = solved(experiment, np.array([[[0.25, 0.5, 1, 0], [1, 2, 0, 0]]])).checked().states[0, :, 0, 0]
    np.testing.assert_allclose(x, 1.25 - abs(experiment.times % 2 - 1), atol=1e-4)


def test_random_walkers_fill_an_annulus_evenly():
    ring = "dynamics.arena={annulus: {inner: 0.5, outer: 1}}", "dynamics.N=100", "dynamics.diffusion=0.1"
    experiment = experiment_of(CONFIG, *ring, *FIRST_ORDER, "observations={M: 1, L: 41, T: 8}")
    streams = kicks(0, 0, Purpose.TRAINING, range(1))
    x = solved(experiment, starts(experiment, 1), streams=streams).checked().states[0, 5:]
    assert (x**2).sum(axis=-1).mean() == pytest.approx(0.625, abs=0.015)


@pytest.mark.parametrize("order", [(), FIRST_ORDER], ids=["second", "first"])
def test_an_agent_pressed_between_two_obstacles_stays_before_them(order):
    discs = "[{circle: {centre: [-0.9, 0], radius: 1}}, {circle: {centre: [0.9, 0], radius: 1}}]"
    force = "dynamics.force=[0, -1]" if order else "dynamics.force=-v - [0, 1]"
    experiment = experiment_of(CONFIG, f"dynamics.arena={{obstacles: {discs}}}", force, *order)
    initial = np.array([[[0.2, 1, 0, 0], [0, 1, 0, 0]]])[..., : 2 if order else 4]
    end = solved(experiment, initial).checked().states[0, -1, :, :2]
    np.testing.assert_allclose(end, [[0, np.sqrt(0.19)]] * 2, atol=0.05)
