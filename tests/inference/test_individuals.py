"""Strengths of individuals and of pairs, networks and leaders."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lddisc
from lddisc.inference.individuals import mixed_model
from lddisc.inference.individuals.roles import leadership_in
from lddisc.measures.directional_correlation import leads
from lddisc.simulation.evaluator import rates_of
from lddisc.stages import tuning
from tests.networked_systems import boxed, flock, gaps, herd, softened, symmetric, unit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIRST, SECOND = ({"order": order, "normalize": False} for order in (1, 2))
PULL = {"of": "r", "along": "x_j - x_i"}
FLOCK = {"gather": {"along": "x_j - x_i"}, "swim": {"over": "self", "of": "speed", "along": "v"}}
T = np.arange(12.0)


def velocities(x, strengths):
    gap, r = gaps(x)
    return np.einsum("...ij,...ijc->...ic", strengths * np.exp(-r), gap)


def snapshots(strengths, runs=3, seed=0):
    x = np.random.default_rng(seed).normal(size=(runs, len(T), strengths.shape[-1], 2))
    return x, velocities(x, strengths)


def learned(by, x, v, dynamics=FIRST, **config):
    return lddisc.learn(
        {"dynamics": dynamics, "terms": {"pull": PULL | {"strength": by}}, **config}, T, x, v=v
    )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("by", ["receiver", "sender", "pair", "mutual"])
def test_exact_rates_give_each_kind_of_strength_and_a_model_that_uses_them(by):
    values = np.random.default_rng(1).normal(1, 1, (5, 5))
    matrix = {"receiver": values[:, :1], "sender": values[:1], "pair": values, "mutual": symmetric(values)}[
        by
    ]
    matrix = matrix + np.zeros((5, 5))
    model = learned(by, *(data := snapshots(matrix, runs=8)))
    true = {"receiver": unit(matrix)[range(5), range(-1, 4)], "sender": unit(matrix)[range(-1, 4), range(5)]}
    np.testing.assert_allclose(model.strengths("pull", run=7), true.get(by, unit(matrix)), atol=1e-4)
    x, t = data[0][0, 0], np.linspace(0, 0.2, 3)
    path = solve_ivp(
        lambda _, y: velocities(y.reshape(5, 2), matrix).ravel(), (0, 0.2), x.ravel(), t_eval=t, rtol=1e-9
    )
    np.testing.assert_allclose(model.simulate(t, x).x[0], path.y.T.reshape(3, 5, 2), atol=1e-3)
    gap, r = gaps(data[0][2])
    pulls = np.abs(matrix) * np.exp(-r) * np.linalg.norm(gap, axis=-1)
    np.testing.assert_allclose(model.influence(run=2), np.sqrt(np.mean(pulls**2, axis=0)), atol=1e-3)
    # Other numbers of agents are strangers, with the mean strength.
    mean = matrix[~np.eye(5, dtype=bool)].mean()
    np.testing.assert_allclose(model.rates(x[:3]), velocities(x[:3], mean), atol=2e-3)


def test_the_data_decide_that_a_signed_network_differs_from_run_to_run():
    true = symmetric(np.sign(np.random.default_rng(2).normal(size=(6, 1, 4, 4))))
    model = learned("mutual", *snapshots(true, runs=6))
    found = np.array([model.strengths("pull", run) for run in range(6)]) * model.kernel("pull")(1.0)
    np.testing.assert_allclose(found, true[:, 0] / np.e, atol=1e-3)


def test_pairs_that_never_meet_are_undetermined():
    x = np.random.default_rng(0).normal(size=(4, len(T), 6, 2)) / 2 + np.repeat([0, 50], 3)[:, None]
    found = learned("pair", x, velocities(x, 1.0), FIRST | {"cutoff": 10}).strengths("pull")
    apart = np.not_equal.outer(np.arange(6) < 3, np.arange(6) < 3)
    assert np.isnan(found[apart]).all()
    np.testing.assert_allclose(found[~apart], (1 - np.eye(6))[~apart], atol=1e-3)


def test_a_given_network_is_used_as_it_is():
    matrix = np.array([[0, 2, 0], [0, 0, 2], [2, 0, 0]])
    model = learned({"pair": matrix.tolist()}, *snapshots(matrix, runs=8))
    np.testing.assert_allclose(model.strengths("pull"), unit(matrix))
    assert model.kernel("pull")(1.0) == pytest.approx(2**0.5 / np.e, rel=1e-3)


@pytest.mark.parametrize(
    ("strength", "complaint"),
    [
        ({"pair": [[0, 1], [1, 0]]}, "3 rows of 3"),
        ({"sender": [1, 2]}, "3 numbers"),
        ({"mutual": [[0, 1, 1], [2, 0, 1], [1, 1, 0]]}, "not symmetric"),
        ({"sender": [0, 0, 0]}, "all are 0"),
        ("pairs", "pair"),
    ],
)
def test_a_faulty_strength_is_refused_by_its_key(strength, complaint):
    with pytest.raises(lddisc.InputError, match=rf"terms\.pull\.strength.*{complaint}"):
        learned(strength, *snapshots(np.ones((3, 3))))


def test_too_many_pairs_and_broken_tracks_are_refused():
    x = np.random.default_rng(0).normal(size=(len(T), 600, 2))
    with pytest.raises(lddisc.InputError, match="limit is 250000"):
        learned("pair", x, x)
    x = np.where((np.arange(18) // 3 == T[:, None] // 2)[..., None], x[:, :18], np.nan)
    with pytest.raises(lddisc.InputError, match="too broken"):
        learned("receiver", x, x)


@pytest.mark.parametrize("largest", [1500, 16])
def test_the_solver_agrees_with_a_dense_one_even_where_blocks_are_cut(largest, monkeypatch):
    monkeypatch.setattr(mixed_model, "_LARGEST_BLOCK", largest)
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 3)), rng.normal(size=400)
    Z = sparse.block_diag([rng.normal(size=(100, n)) for n in (5, 5, 8, 30)], format="csr")
    normal, precisions, centres = (
        mixed_model.Normal.of(X, sparse.csr_array(Z), y),
        rng.random(48),
        rng.random(48),
    )
    solver = mixed_model._Solver(normal, mixed_model._blocks_of(normal.own), 2.0, precisions)
    both, prior = np.hstack([X, Z.toarray()]), np.r_[np.ones(3), precisions]
    covariance = np.linalg.inv(both.T @ both / 2 + np.diag(prior))
    expected = covariance @ (y @ both / 2 + prior * np.r_[0, 0, 0, centres])
    np.testing.assert_allclose(solver.solution(centres), expected, atol=1e-8)
    np.testing.assert_allclose(
        solver.variances, np.diagonal(covariance)[3:], rtol=1e-8 if largest > 30 else 0.5
    )


def test_leadership_is_each_agents_share_in_the_consensus():
    heed = np.random.default_rng(0).random((6, 6)) ** 3
    np.testing.assert_allclose(
        leadership_in(heed), expm(200 * (heed - np.diag(heed.sum(axis=1))))[0], atol=1e-3
    )


def roles_in_herd(t, x, others=("dog",)):
    dynamics = FIRST | {"diffusion": "unknown", "memory": 0}
    config = {"dynamics": dynamics, "kernels": {"energy": "unknown"}, "learning": {"tune": False}}
    return lddisc.learn(config, t, x, types=["sheep"] * 4 + [*others])._cast.roles(0)


@pytest.mark.slow
@pytest.mark.parametrize(("on_sheep", "leaders"), [(0.5, [4]), (0, [])])
def test_one_who_follows_nobody_leads_only_if_it_is_followed(on_sheep, leaders):
    assert roles_in_herd(*herd(0, on_sheep, on_dog=0)[:2]).leaders == leaders


@pytest.mark.slow
def test_bystanders_who_follow_only_each_other_do_not_lead():
    (t, x, _), others = herd(0, 0, 0), herd(1, 0, 0)[1]
    roles = roles_in_herd(t, np.concatenate([x[:, :4], 0.02 * others[:, :4]], axis=1), ["man"] * 4)
    assert roles.leadership[4:].min() > 1.5 / 8 and not roles.leaders


@pytest.mark.slow
def test_the_interval_of_a_kinds_leadership_allows_for_the_errors_of_its_kernels():
    held = 0
    for t, x, true in map(herd, range(100, 106)):
        low, high = roles_in_herd(t, x).leadership_interval[:, 4]
        held += low < true[4] < high < low + 0.45
    assert held >= 5


def test_directional_correlation_finds_who_turns_first():
    t, late = np.arange(1000) / 10, np.array([0, 0.25, 0.8])
    angle = np.sin(t[:, None] - late) + np.sin(0.37 * (t[:, None] - late))
    x = np.cumsum(np.stack([np.cos(angle), np.sin(angle)], axis=-1), axis=0)
    np.testing.assert_allclose(leads(t, x, 1, None), (late.sum() - 3 * late) / 2, atol=0.02)


@pytest.mark.slow
def test_a_noisy_flock_shows_its_leader_and_its_delay():
    true = np.ones((5, 5))
    true[:, 3], true[3] = 3, 0.1
    terms = FLOCK | {"copy": {"of": "r", "along": "v_j - v_i", "strength": "pair", "delay": "unknown"}}
    dynamics = {"order": 2, "diffusion": "unknown", "memory": 0}
    model = lddisc.learn({"dynamics": dynamics, "terms": terms}, *flock(true, 0, delay=3))
    assert np.std(model.strengths("copy") - unit(true)) < 0.2
    assert model.delay("copy") == pytest.approx(0.3, abs=0.05)
    assert model.leadership().argmax() == model.distinctness().argmax() == 3
    assert model.leadership().sum() == pytest.approx(1)


@pytest.mark.slow
def test_close_passes_do_not_spoil_a_network_of_charges():
    t, x, v, true = boxed("charges", 12, 5, seed=1)
    config = {
        "dynamics": SECOND,
        "terms": {"pull": PULL | {"strength": "mutual"}},
        "data": {"individuals": "by_run"},
    }
    model = lddisc.learn(config, t, x, v=v)
    found = np.array([model.strengths("pull", run) for run in range(12)]) * model.kernel("pull")(1.0)
    assert np.mean(np.abs(found + true) < 0.1) > 0.95


@pytest.mark.slow
def test_discovery_finds_the_inputs_that_are_factors():
    t, x, v, a, inputs = softened("charges", 60, seed=1)
    model = lddisc.learn({}, t, x, v=v, a=a, inputs=inputs)
    assert model.terms == ("energy",)
    assert "(x_j - x_i) * q_i * q_j / m_i" in model.summary()["config"]


@pytest.mark.slow
def test_discovery_finds_a_network_and_no_kinds():
    true = 3.0 * (np.random.default_rng(3).random((6, 6)) < 0.4)
    model = lddisc.learn({}, *flock(true, 1))
    assert len(model.types) == 1
    assert np.std(model.strengths("alignment") - unit(true)) < 0.2


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("along", ["x_j - x_i", "x_i - x_j"])
def test_the_one_who_attracts_leads_though_the_mean_strength_repels(along):
    x, v = snapshots(np.tile([1, -0.5, -0.5, -0.5, -0.5], (5, 1)))
    terms = {"pull": {"of": "r", "along": along, "strength": "sender"}}
    model = lddisc.learn({"dynamics": FIRST, "terms": terms}, T, x, v=v)
    assert model.leadership()[0] > 0.9
    assert model.ids() == tuple("01234")


@pytest.mark.slow
def test_one_who_attracts_within_a_field_of_view_leads_many_who_repel():
    x, v = np.random.default_rng(0).normal(size=(2, 1, len(T), 25, 2))
    in_view = np.einsum("...ijc,...ic->...ij", gaps(x)[0], v) > 0
    a = velocities(x, in_view * np.where(np.arange(25), -1, 1))
    terms = {"pull": {"of": "r", "along": "(x_j - x_i) * (abs(bearing) < pi / 2)", "strength": "sender"}}
    assert lddisc.learn({"dynamics": SECOND, "terms": terms}, T, x, v=v, a=a).leadership()[0] > 0.9


def test_a_sparse_network_on_a_kernel_that_changes_its_sign():
    true = np.array([[0, 0, 0, 0, 0], [2, 0, 0, 0, 0], [1, 1, 0, 0, 0], [1, 0, 0, 0, 0.5], [2, 0, 0, 1, 0]])

    def rates(_, y):
        gap, r = gaps(y.reshape(5, 2))
        return np.einsum("ij,ijc->ic", true * (0.3 - np.exp(-r)) / 5, gap).ravel()

    t, starts = np.linspace(0, 2, 30), np.random.default_rng(3).uniform(-1, 1, (10, 10))
    x = np.reshape(
        [solve_ivp(rates, (0, 2), y, t_eval=t, rtol=1e-10, atol=1e-12).y.T for y in starts], (10, 30, 5, 2)
    )
    model = lddisc.learn({"dynamics": FIRST, "terms": {"pull": PULL | {"strength": "pair"}}}, t, x)
    np.testing.assert_allclose(model.strengths("pull"), unit(true), atol=1e-4)


def test_the_knobs_of_tuning_leave_each_agent_its_strength():
    x, v = snapshots(np.tile([1, 2, 3, 4.0], (4, 1)))
    estimate = (model := learned("sender", x, v))._estimate
    ((slot, kernel),) = estimate.kernels.items()
    knobs = list(tuning._knobs_of(slot, kernel, 3))
    system = tuning._Tuner(estimate, None, 1.0, knobs).system
    states = system.layout.with_inputs(np.c_[x[0, 0], 1:5][None], np.zeros(len(knobs) + 2))
    found = rates_of(system, model._experiment.population.group)(states)
    np.testing.assert_allclose(found[0, :, :2], v[0, 0], atol=1e-4)


def test_types_share_the_kernel_so_that_their_strengths_compare():
    true = np.array([1, 2, 3, 2, 5.0])
    x, v = snapshots(np.tile(true[:, None], 5))
    config = {"dynamics": FIRST, "terms": {"pull": PULL | {"strength": "receiver"}}}
    found = lddisc.learn(config, T, x, v=v, types=list("aaaab")).strengths("pull")
    np.testing.assert_allclose(found, true / np.sqrt(np.mean(true**2)), atol=1e-3)


@pytest.mark.slow
def test_given_accelerations_are_not_integrated_over_close_passes():
    t, x, _, _ = boxed("charges", 6, 6, seed=1)
    config = {"dynamics": SECOND, "terms": {"pull": PULL, "drag": {"over": "self", "along": "v"}}}
    model = lddisc.learn(config, t, x, a=velocities(x, 1.0))
    # Integrated, it is a third too weak. What is left comes from smoothing the positions for the velocities.
    assert model.kernel("pull")(0.3) == pytest.approx(np.exp(-0.3), rel=0.03)


@pytest.mark.slow
def test_discovery_finds_that_agents_prefer_speeds_of_their_own():
    x, v = np.random.default_rng(0).normal(size=(2, 3, 40, 8, 2))
    drags = np.linspace(-0.5, 0.5, 8)[:, None]
    a = velocities(x, 1 / 8) + (1 - np.sum(v**2, axis=-1, keepdims=True) - drags) * v
    model = lddisc.learn(
        {}, np.arange(40.0), x, v=v, a=a + 0.01 * np.random.default_rng(1).normal(size=a.shape)
    )
    assert len(model.types) == 1 and abs(np.corrcoef(model.strengths("drag"), drags[:, 0])[0, 1]) > 0.999
