"""The pull of one neighbour against closed forms, and what the first screen says of it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lddisc.config.loading import load_config
from lddisc.config.population import Population
from lddisc.config.systems import build_system
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Adequacy, Cause, Effect, Fault, Findings, Timings
from lddisc.report.canvas import drawn
from lddisc.report.headlines import balance_of, headlines, zones_of
from lddisc.report.pull_figures import pull_pictures
from lddisc.report.pulls import Profile, in_words, pulls_of
from lddisc.report.symbols import Symbols

N, SPEED, METRES = 10, 3.0, Symbols("m", "s")
ENERGY, ALIGNMENT = {"of": "r", "along": "x_j - x_i"}, {"of": "r", "along": "v_j - v_i"}
SHOWN = Adequacy(interacts=True, pull=Effect(0.3, 0.2, 0.4, 1e-4))


@pytest.fixture
def model(kernel_of):
    """An estimate and its pulls, from terms with their kernels."""

    def make(d=2, speed=SPEED, dynamics=(), **terms):
        config = {"dynamics": {"order": 2, **dict(dynamics)}, "terms": {a: b for a, (b, _) in terms.items()}}
        population = Population(("agent",), (N,), d, has_xi=True)
        known = build_system(load_config(config), population)[0]
        kernels = {
            known.terms[name].slot(0, 0): kernel_of(own, 0.1, 4) if callable(own) else own[0]
            for name, (_, own) in terms.items()
        }
        estimate = Estimate(known, kernels, Findings(adequacy=SHOWN))
        return estimate, pulls_of(estimate, population.group, speed)

    return make


def said(estimate, pulls):
    judged = estimate.findings.adequacy
    result = {"interaction": judged.interaction, "status": judged.status, "tables": {}}
    return headlines(estimate, result, pulls, None, METRES)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_pull_is_the_kernel_times_its_direction_and_weight(model, d):
    _, (pull,) = model(d, a=(ENERGY, np.log), b=(ALIGNMENT, np.exp))
    r = pull.attraction.r
    assert_allclose(pull.attraction.value, r * np.log(r) / N, atol=1e-6)
    assert_allclose(pull.alignment.value, np.exp(r) / N, rtol=1e-6)


def test_it_does_not_depend_on_how_the_terms_are_split(model):
    along = "heading * dot(heading, x_j - x_i)"
    parts = ({"of": "r", "along": own} for own in (along, f"x_j - x_i - {along}"))
    _, (split,) = model(a=(next(parts), np.log), b=(next(parts), np.log))
    _, (whole,) = model(a=(ENERGY, np.log))
    assert_allclose(split.attraction.band(), whole.attraction.band(), atol=1e-12)
    assert split.depends_on_heading and not whole.depends_on_heading
    assert split.alignment is whole.alignment is None


def test_errors_that_cancel_between_terms_leave_no_band(model, kernel_of):
    first, second = kernel_of(np.exp, 0.1, 4), kernel_of(lambda r: 1 - np.exp(r), 0.1, 4)
    shifts = first.replicates.coefficients - first.spline.coefficients[:, None]
    replicates = replace(second.replicates, coefficients=second.spline.coefficients[:, None] - shifts)
    _, (pull,) = model(a=(ENERGY, [first]), b=(ENERGY, [replace(second, replicates=replicates)]))
    assert_allclose(pull.attraction.error, 0, atol=1e-12)
    _, (alone,) = model(a=(ENERGY, [first]))
    r = alone.attraction.r
    assert_allclose(alone.attraction.band(), np.array(first.band(r)) * r / N)


@pytest.mark.parametrize(
    ("over", "weight"), [({"nearest": 1}, 1), ({"nearest": 4}, 1 / 4), ({"mean": "r < 2"}, lambda r: r < 2)]
)
def test_a_lone_neighbour_is_the_nearest_and_the_whole_mean(model, over, weight):
    _, (pull,) = model(a=(ALIGNMENT | {"over": over}, np.exp))
    r = pull.alignment.r
    assert_allclose(pull.alignment.value, np.exp(r) * (weight(r) if callable(weight) else weight), rtol=1e-6)
    assert pull.attraction is None


def test_a_pull_that_needs_more_than_a_place_and_a_velocity_is_not_guessed(model):
    assert not model(a=({"of": "r", "along": "xi_j * (x_j - x_i)"}, np.exp))[1]
    assert not model(speed=None, a=({"of": "r", "along": "heading_j - heading"}, np.exp))[1]


def test_a_sideways_force_is_no_attraction(model):
    assert not model(a=({"of": "r", "along": "[(x_i - x_j)[1], (x_j - x_i)[0]]"}, np.exp))[1]


def test_the_balance_has_the_interval_in_which_the_band_holds_zero():
    r = np.linspace(0, 4, 200)
    profile = Profile(r, r - 2, np.full(200, 0.25), np.ones(200), 10**6, 10)
    assert_allclose(balance_of(profile), 2 + 0.25 * np.array([0, -1.96, 1.96]), atol=1e-3)
    assert balance_of(replace(profile, value=2 - r)) is None


def test_chance_seldom_makes_a_zone():
    r, rng = np.linspace(0, 4, 200), np.random.default_rng(0)
    noise = (np.repeat(rng.normal(size=10), 20) for _ in range(400))
    found = [bool(zones_of(Profile(r, own, np.ones(200), np.ones(200), 10**6, 10))) for own in noise]
    assert 0.02 < np.mean(found) < 0.08


def test_the_findings_say_what_the_agents_do(model):
    found = said(*model(a=(ENERGY, np.log), b=(ALIGNMENT, lambda r: np.maximum(2 - r, 0) ** 3)))
    interaction, attraction, alignment = found["findings"]
    assert "9% of the variance of the acceleration" in interaction
    assert "(95% interval 4% to 16%; p = 0.0001)" in interaction
    assert "repels within 0.8" in attraction and "to at least 4.0 m" in attraction
    assert "balance at 1.00" in attraction
    assert "matches a neighbour's velocity within 1.6 m" in alignment
    assert "(adequate)" in found["claim"]


def test_a_pull_that_shows_for_few_pairs_says_so(model):
    far, wide = (said(*model(a=(ENERGY, lambda r, at=at: np.maximum(r - at, 0)))) for at in (3.2, 0.5))
    assert re.search(r"Only [12]\d% of the pairs are at such", far["findings"][1])
    assert "Only" not in wide["findings"][1]


def test_a_range_that_is_taken_inwards_counts_the_pairs_there(model):
    estimate, (pull,) = model(a=(ENERGY, np.ones_like))
    r = pull.attraction.r
    vars(pull)["attraction"] = replace(
        pull.attraction, error=np.where(r < 0.5, 10, 1e-3), pairs=np.exp(-5 * r)
    )
    line = said(estimate, [pull])["findings"][1]
    assert "attracts up to at least 4.0 m" in line and "Only" not in line


def test_a_steep_core_hides_no_weak_attraction_of_many_neighbours(model):
    found = said(*model(a=(ENERGY, lambda r: (0.3 - 100 * np.exp(-20 * (r - 0.1))) / r)))
    assert "repels" in found["findings"][1] and "attracts from" in found["findings"][1]


def test_a_term_is_called_by_its_direction_and_not_by_its_name(model):
    aside = {"of": "r", "along": "(x_j - x_i) * (abs(bearing) < 1)"}
    known = model(a=(ENERGY, np.log), b=(ALIGNMENT, np.exp), c=(aside, np.exp))[0].known
    assert [in_words(known, own, own) for own in "abc"] == [
        "attraction or repulsion (a)",
        "alignment (b)",
        "c",
    ]


def test_a_rare_type_that_repels_is_named_beside_the_commonest_pair(kernel_of):
    population = Population(("sheep", "dog"), (N, 1), 2, has_xi=False)
    known = build_system(load_config({"dynamics": {"order": 2}, "terms": {"a": ENERGY}}), population)[0]
    laws = {(0, 0): np.ones_like, (0, 1): lambda r: -np.ones_like(r), (1, 0): np.ones_like}
    kernels = {known.terms["a"].slot(*pair): kernel_of(own, 0.1, 4) for pair, own in laws.items()}
    estimate = Estimate(known, kernels, Findings(adequacy=SHOWN))
    line = said(estimate, pulls := pulls_of(estimate, population.group, SPEED))["findings"][1]
    assert "(sheep responding to sheep): a neighbour detectably attracts" in line
    assert "For sheep responding to dog, a neighbour repels" in line
    assert "For dog responding to sheep, a neighbour attracts" in line
    assert [own.name for own in pull_pictures(pulls, METRES)] == ["pull", "pull-other-pairs"]


def test_a_mean_is_said_to_end_where_its_neighbourhood_does(model):
    found = said(*model(a=(ALIGNMENT | {"over": {"mean": "r < 4"}}, np.exp)))
    assert "velocity within 4.0 m" in found["findings"][1]


@pytest.mark.parametrize(("d", "share"), [(2, 44 / 180), (3, (1 - np.cos(np.radians(44))) / 2)])
def test_a_cone_of_vision_counts_by_its_share_of_the_directions(model, d, share):
    cone = {"of": "r", "along": "(x_j - x_i) / r * (abs(bearing) < 44 * pi / 180)"}
    _, (pull,) = model(d, a=(cone, np.ones_like))
    assert_allclose(pull.attraction.value, share / N, rtol=0.02)


def test_a_pull_is_not_given_in_part(model):
    repulsion = (ENERGY, lambda r: -1 / r)
    assert not model(dynamics={"force": "sum(x_j - x_i)"}, a=repulsion)[1]
    assert not model(a=repulsion, b=({"over": "self", "of": "speed", "along": "sum(x_j - x_i)"}, np.exp))[1]


def test_no_balance_is_claimed_where_nothing_acts_or_a_crowd_would_move_it(model):
    near, far = ({"of": "r", "along": f"(x_j - x_i) * ({own})"} for own in ("r < 1", "r > 3"))
    inner, outer = (ENERGY | {"over": {"mean": f"r < {own}"}} for own in (2, 4))
    for terms in (near, far), (ENERGY, outer), (inner, outer):
        found = said(*model(a=(terms[0], lambda r: -20 / r), b=(terms[1], np.ones_like)))["findings"][1]
        assert "repels within" in found and "attracts from" in found and "balance" not in found


def test_a_range_does_not_span_distances_at_which_nothing_acts(model):
    gapped = {"of": "r", "along": "(x_j - x_i) / r * (abs(r - 2) > 1) * (r > 0.12)"}
    found = said(*model(a=(gapped, np.ones_like)))["findings"][1]
    assert "attracts from 0.13 to 0.98 m, and attracts from 3.0 to at least 4.0 m" in found


def test_misread_data_give_no_finding(model):
    estimate, pulls = model(a=(ENERGY, np.log))
    found = said(replace(estimate, findings=estimate.findings.with_fault(Fault(Cause.AXES))), pulls)
    assert not found["findings"] and "axes on different scales" in found["claim"]


def test_no_range_is_claimed_without_an_interaction_or_a_settled_fit(model):
    estimate, pulls = model(a=(ENERGY, np.log))
    flow = Adequacy(stand_in=Fault(Cause.FIELD), pull=SHOWN.pull)
    found = said(replace(estimate, findings=Findings(adequacy=flow)), pulls)
    assert len(found["findings"]) == 1 and "as well by an outside field" in found["findings"][0]
    assert "inconclusive" in found["claim"]
    unsettled = Findings(adequacy=SHOWN, timings=Timings(has_converged=False))
    found = said(replace(estimate, findings=unsettled), pulls)
    assert len(found["findings"]) == 1 and "quote none" in found["claim"]
    faulty = Findings(adequacy=replace(SHOWN, faults=(Fault(Cause.NEIGHBOURS),)))
    assert "not as the agents' own rule" in said(replace(estimate, findings=faulty), pulls)["claim"]


@pytest.mark.parametrize(("stake", "size"), [(0.2, "about 20% of"), (2, "as large as"), (None, None)])
def test_the_claim_gives_the_size_of_a_misfit_that_has_one(model, stake, size):
    estimate, pulls = model(a=(ENERGY, np.log))
    faulty = Findings(adequacy=replace(SHOWN, faults=(Fault(Cause.NEIGHBOURS, stake=stake),)))
    claim = said(replace(estimate, findings=faulty), pulls)["claim"]
    found = re.search("misfit that shows is ([^.]*) the forces that", claim)
    assert (found and found[1]) == size and ("quite different" in claim) == (stake == 2)


def test_maps_are_drawn_only_where_the_heading_matters(model):
    turning = {"of": "r", "along": "left * dot(left, x_j - x_i)"}
    for term, names in (ENERGY, ["pull"]), (turning, ["pull", "pull-maps"]):
        pulls = model(a=(term, np.log))[1]
        assert [own.name for own in drawn(lambda pulls=pulls: pull_pictures(pulls, METRES))] == names
