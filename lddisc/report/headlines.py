"""The short answer for measured data: a few findings with their intervals, and what a paper can claim."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from lddisc.grammar import listed
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Cause, Interaction, Status
from lddisc.inference.individuals.roles import CLEAR_LEAD, Roles
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.model.individuals import By
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.report.causes import cause_name
from lddisc.report.digits import number, p_value, roughly, supported
from lddisc.report.dimensions import DURATION, LENGTH
from lddisc.report.individuals import counts_of
from lddisc.report.pulls import Profile, Pull, in_words, whose
from lddisc.report.symbols import Symbols, quantity
from lddisc.report.timings import with_interval
from lddisc.report.verdict import LARGE_STAKE, size_of_misfit

MOST_COMPARED = 2  # findings of a comparison, which come first
_MOST, _MOST_NAMED = 5, 3
_NEAR_ZERO = 0.15  # of the outer end of a zone
_SLIGHT = 0.05  # of a pull's mean size: exact data resolve ripples that are of no interest
_PULLS = {-1: "repels", 1: "attracts"}
_MISREADINGS = (Cause.WRAPS, Cause.DEGREES, Cause.SCALES, Cause.AXES, Cause.INERTIA, Cause.NO_INERTIA)


class Zone(NamedTuple):
    """The first and last index of a stretch of distances over which a pull clearly has this sign."""

    sign: int
    first: int
    last: int


def zones_of(profile: Profile) -> list[Zone]:
    """Stretches in which the 95% band leaves out 0, joined across doubtful gaps. So that chance seldom
    makes one, each must also show in a band that holds at all distances at once.
    """
    least = _SLIGHT * _weights(profile).sum() / profile.pairs.sum()
    bands = profile.band(), profile.band(profile.functions)
    signs, sure = ((low > least).astype(int) - (high < -least) for low, high in bands)
    stretches = (list(own) for _, own in groupby(range(len(signs)), signs.__getitem__))
    shown = [k for own in stretches if sure[own].any() for k in own]
    breaks = np.cumsum(np.abs(bands[0]).max(axis=0) <= least)  # where there is clearly no pull
    joined = (list(own) for _, own in groupby(shown, lambda k: (signs[k], breaks[k])))
    return [Zone(int(signs[own[0]]), own[0], own[-1]) for own in joined]


def _weights(profile: Profile) -> Array:
    """How much of the pull in the recording comes from each distance."""
    return profile.pairs * np.abs(profile.value) * np.isfinite(profile.error)


def _length(symbols: Symbols) -> str:
    return symbols.unit(LENGTH) or "file units"


def _estimate(value: float, low: float, high: float, unit: str = "") -> str:
    text, *ends = (supported(own, 5 * (high - low)) for own in (value, low, high))
    return f"{quantity(text, unit)} (95% interval {' to '.join(ends)})"


def _as_stated(profile: Profile, zones: Sequence[Zone]) -> list[Zone]:
    """The first may be taken inwards. Near 0 there are few pairs, and a wide band is no sign that it ends."""
    inner, *others = zones
    is_near = (
        profile.r[inner.first] < _NEAR_ZERO * profile.r[inner.last] and profile.error[: inner.first].all()
    )
    return [inner._replace(first=0) if is_near else inner, *others]


def _span(profile: Profile, zone: Zone, unit: str) -> str:
    seen, is_inner = np.flatnonzero(np.isfinite(profile.error)), not zone.first
    first, last = (number(profile.r[k], 2) for k in (zone.first, zone.last))
    if zone.last + 1 not in seen:
        return f"{'up' if is_inner else f'from {first}'} to at least {last} {unit}"
    return f"within {last} {unit}" if is_inner else f"from {first} to {last} {unit}"


def _size(profile: Profile, zone: Zone, unit: str, symbols: Symbols) -> str:
    """At the distance within which half of the zone's pull arises. Its peak would be biased upwards."""
    parts = np.cumsum(_weights(profile)[zone.first : zone.last + 1])
    k = zone.first + np.searchsorted(parts, parts[-1] / 2)
    low, high = sorted(zone.sign * end[k] for end in profile.band())
    size = _estimate(zone.sign * profile.value[k], low, high, unit)
    return f"{size} at a distance of {quantity(number(profile.r[k], 2), symbols.unit(LENGTH))}"


def _acts(
    profile: Profile, zones: Sequence[Zone], verbs: Mapping[int, str], symbols: Symbols
) -> tuple[str, Zone]:
    """In words, with the zone that weighs most."""
    named, unit = _as_stated(profile, zones)[:_MOST_NAMED], _length(symbols)
    spans = [f"{verbs[own.sign]} {_span(profile, own, unit)}" for own in named]
    words = ", and ".join(spans + ["acts again beyond"] * bool(zones[_MOST_NAMED:]))
    return words, max(zones, key=lambda own: _weights(profile)[own.first : own.last + 1].sum())


def _elsewhere(profile: Profile, zones: Sequence[Zone]) -> str:
    """A sentence if the zones hold few pairs, lest one in the tail of the data be taken for the rule."""
    pairs = sum(profile.pairs[own.first : own.last + 1].sum() for own in _as_stated(profile, zones))
    share = pairs / profile.pairs.sum()
    return f" Only {max(share, 0.01):.0%} of the pairs are at such distances." if share < 0.5 else ""


def _rises(r: Array, values: Array) -> list[float]:
    """Each distance at which these go up through 0."""
    steps = zip(pairwise(r), pairwise(values), strict=True)
    return [float(np.interp(0, ends, at)) for at, ends in steps if ends[0] < 0 <= ends[1]]


def balance_of(profile: Profile) -> tuple[float, float, float] | None:
    """Where a repulsion first gives way to an attraction, and the ends of the stretch in which the band
    holds 0, which the grid of distances keeps from being narrower. None if the pull wavers about 0 there.
    """
    for inner, outer in pairwise(zones_of(profile)):
        between = slice(inner.last, outer.first + 1)
        if inner.sign < outer.sign and np.isfinite(profile.error[between]).all():
            r, step = profile.r[between], (profile.r[1] - profile.r[0]) / 2
            value, low, high = (own[between] for own in (profile.value, *profile.band()))
            (at, *more), firsts, lasts = _rises(r, value), _rises(r, high), _rises(r[::-1], -low[::-1])
            is_one = not more and profile.error[between].all()  # where no term acts, nothing is in balance
            return (at, min(*firsts, at - step), max(*lasts, at + step)) if is_one else None
    return None


def _rate_name(known: System) -> str:
    return ("velocity", "acceleration")[known.layout.order - 1]


def _qualified(topic: str, pull: Pull) -> str:
    qualifiers = {
        whose(pull): True,
        "at a typical strength": pull.has_strengths,
        "for one neighbour by itself": pull.depends_on_company,
        "averaged over directions": pull.depends_on_heading or pull.estimate.known.layout.d == 1,
    }
    where = ", ".join(words for words, holds in qualifiers.items() if words and holds)
    return topic + f" ({where})" * bool(where)


def _attraction(pull: Pull, symbols: Symbols) -> tuple[str, str] | None:
    """What the neighbour does, and sentences on how much."""
    known, own = pull.estimate.known, pull.attraction
    if not (own and (zones := zones_of(own))):
        return None
    words, zone = _acts(own, zones, _PULLS, symbols)
    if len(pull.neighbourhoods) == 1 and (balance := balance_of(own)):
        size = f"The two balance at {_estimate(*balance, _length(symbols))}"
    else:
        size = f"The {_rate_name(known)} {'towards' if zone.sign > 0 else 'away from'} it is "
        size += _size(own, zone, symbols.pull(known) or "in the file's units", symbols)
    return words, f"{size}.{_elsewhere(own, zones)}"


def _alignment(pull: Pull, symbols: Symbols) -> tuple[str, str] | None:
    """What the agent does, and a sentence on how fast."""
    if not ((own := pull.alignment) and (zones := zones_of(own))):
        return None
    words, zone = _acts(own, zones, {-1: "opposes it", 1: "matches it"}, symbols)
    words = words.replace(" it ", " a neighbour's velocity ", 1)
    rate = _size(own, zone, f"per {symbols.unit(DURATION) or 'unit of time'}", symbols)
    return words, f"The rate of {'matching' if zone.sign > 0 else 'opposing'} is {rate}."


def _described(pulls: Sequence[Pull], symbols: Symbols) -> Iterator[str]:
    """Each response of the commonest pair of types that shows it, and briefly that of the other pairs."""
    responses = (
        ("Attraction and repulsion", "a neighbour", _attraction),
        ("Alignment", "an agent", _alignment),
    )
    for topic, who, described in responses:
        each = [(own, described(own, symbols)) for own in pulls]
        if shown := [(own, *found) for own, found in each if found]:
            (first, words, size), lacking = shown[0], [whose(own) for own, found in each if not found]
            more = "".join(f" For {whose(own)}, {who} {brief}." for own, brief, _ in shown[1:])
            if lacking:
                more += f" No such response is detected for {listed(lacking)}, but one could hide."
            yield f"{_qualified(topic, first)}: {who} detectably {words}. {size}{more}"


def _explained(known: System) -> str:
    """What the model predicts."""
    return f"the {_rate_name(known)}" + " and the change in xi" * any(
        own.changes_xi for own in known.terms.values()
    )


def _interaction(estimate: Estimate, interaction: str) -> str:
    judged, what = estimate.findings.adequacy, _explained(estimate.known)
    pull = judged and judged.pull
    opening = f"The agents {'seem to ' * estimate.findings.is_effective}interact: in data kept out of the fit"
    if interaction == Interaction.SHOWN and pull and pull.low > 0:
        share, low, high = (roughly(min(own, 1) ** 2) for own in (pull.share, pull.low, pull.high))
        return (
            f"{opening}, the neighbours explain {share} of the variance of {what} beyond what an agent's own "
            f"state does (95% interval {low} to {high}; {p_value(pull.p)})."
        )
    if interaction == Interaction.SHOWN:
        return f"{opening}, no model without that does as well."
    if interaction == Interaction.ABSENT and pull:
        return (
            f"No interaction shows: at 95% confidence, neighbours explain under {roughly(pull.high**2)} of "
            f"the variance of {what}."
        )
    if judged and judged.stand_in:
        other = cause_name(judged.stand_in, estimate.known)
        return f"No interaction is shown: the data are explained as well by {other}."
    return "Whether the agents interact is unknown: no interaction shows, but one could hide in these data."


def _delays(estimate: Estimate, symbols: Symbols) -> Iterator[str]:
    found = estimate.findings.timings.delays
    if delays := [f"{with_interval(own, symbols)} in the term {name}" for name, own in found if own.estimate]:
        yield f"Delay: the agents react after {listed(delays)}."


def _leaders(roles: Roles, runs: int) -> str:
    shares, (low, high), known = roles.leadership, roles.leadership_interval, roles.estimate.known
    opening, leaders = "Leaders" + " in the first run" * (runs > 1), roles.leaders
    top, equal = [*leaders, int(np.nanargmax(shares))][0], 1 / np.isfinite(shares).sum()
    share = (
        f"{shares[top]:.1%} of the influence on the group's course (95% interval {low[top]:.1%} to "
        f"{high[top]:.1%}), against {equal:.1%} if all were equal."
        + " That leaves out the agents that are replayed."
        * bool(np.isnan(shares).any() and known.replayed)
    )
    if not leaders:
        heeded = ". Most others must also respond to it" * bool(known.type_names[1:])
        return (
            f"{opening}: no agent is shown to lead. (A leader needs {CLEAR_LEAD:g} times an equal share, "
            f"and a lead that is not chance{heeded}.) The most influential has {share}"
        )

    def named(k: int) -> str:
        facts = [roles.types[k]] * bool(known.type_names[1:]) + [f"{shares[k]:.1%}"] * bool(leaders[1:])
        return roles.ids[k] + f" ({', '.join(facts)})" * bool(facts)

    names = listed(list(map(named, leaders))) + ", in no sure order" * bool(
        (high[leaders[1:]] > low[leaders[:-1]]).any()
    )
    are_alike = not (known.strengths or known.type_names[1:] or known.layout.inputs)
    return f"{opening}: agent{'s' * bool(leaders[1:])} {names}. Agent {roles.ids[top]} has {share} " + (
        "The model's agents are alike, so this comes from their places in the group."
        if are_alike
        else "An agent gains influence by being followed, but also by following nobody."
    )


def _strengths(estimate: Estimate) -> Iterator[str]:
    for found in estimate.findings.individuals:
        strength = estimate.known.strengths[found.term]
        differ, _, known = counts_of(found, strength)
        who = "pairs" if strength.by.is_network else "individuals"
        whom = " ordered pairs" * (strength.by == By.PAIR)
        what = in_words(estimate.known, found.term, f"the term `{found.term}`")
        yield (
            f"Differences between {who}: for {differ} of {known}{whom}, {what} is stronger or weaker than on "
            "average, at the 5% level."
        )


def _forecast(tables: Mapping[str, Any], symbols: Symbols) -> Iterator[str]:
    rows = [own for name, own in tables.get("forecasts", {}).items() if name.startswith("learned model")]
    if rows and rows[-1]["low"]:
        time = tables["prediction"]["learned model"]["time ahead"]
        ahead = f"{time:.3g} {symbols.unit(DURATION) or 'units of time'}"
        ratio = _estimate(rows[-1]["ratio"], rows[-1]["low"], rows[-1]["high"], "times")
        yield f"Forecast: {ahead} ahead, the error is {ratio} that of assuming a constant velocity."


def _claim(estimate: Estimate, status: str) -> str:
    """Its first sentence is the status."""
    found, judged = estimate.findings, estimate.findings.adequacy
    if not judged:
        return "The model is untested. Learn it again before you quote it."
    if not found.has_converged:
        return "The fit has not converged. A paper should quote none of its numbers."
    if status == Status.ADEQUATE:
        return (
            "The model passes its checks (adequate). What it leaves unexplained looks like noise, so a paper "
            "can give these findings as the rule of these agents, under the conditions that were recorded."
        )
    if status == Status.INCONCLUSIVE:
        return (
            "The checks are inconclusive. A paper can give these findings as a description of these data, "
            "but they cannot tell this model from others."
        )
    cause, *_ = sorted(
        (own for own in judged.faults if own.matters), key=lambda own: own.cause == Cause.FREE_RUNS
    )
    doubt = ", nor as proof that they react to each other, since what the model lacks could mimic that"
    doubt *= judged.interacts
    usual = ", as is usual for animals" * isinstance(found.scheme, Autoregression)
    stake = judged.stake if estimate.known.terms else 0.0
    far = ", so the true forces may be quite different" * (stake >= LARGE_STAKE)
    size = f" The misfit that shows is {size_of_misfit(stake)}{far}." * bool(stake)
    return (
        f"The model misses a part of the motion (inadequate){usual}. A paper can give these findings as "
        "average responses in these data, but not as the agents' own rule"
        f"{doubt}. The likeliest cause of the misfit is {cause_name(cause, estimate.known)}.{size}"
    )


def headlines(
    estimate: Estimate, result: Mapping[str, Any], pulls: Sequence[Pull], cast: tuple[Roles, int] | None,
    symbols: Symbols,
) -> dict[str, Any]:  # fmt: skip
    """The keys `claim` and `findings`. `result` is that of all stages, and `cast` has the number of runs."""
    judged = estimate.findings.adequacy
    faults = judged.faults if judged else ()
    if misread := next((own for own in faults if own.cause in _MISREADINGS and own.stake is None), None):
        claim = (
            f"The data seem to be misread (inadequate). They show {cause_name(misread, estimate.known)}. A "
            "paper should quote no number until that is mended or ruled out, as the verdict says."
        )
        return {"claim": claim, "findings": []}
    lines = [_interaction(estimate, result["interaction"])]
    if result["interaction"] == Interaction.SHOWN and estimate.findings.has_converged:
        described = _described(pulls, symbols)
        leaders = [_leaders(*cast)] if cast and cast[0].influence.any() else []
        lines += [*described, *leaders, *_delays(estimate, symbols), *_strengths(estimate)]
    if not estimate.known.replayed:  # else the forecast is given a part of the future
        lines += _forecast(result["tables"], symbols)
    compared = result.get("compared", [])[:MOST_COMPARED]
    return {"claim": _claim(estimate, result["status"]), "findings": lines[: _MOST - len(compared)]}
