"""A comparison of conditions as sentences and tables."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import scipy

from lddisc.config.experiment import Experiment
from lddisc.grammar import counted, listed
from lddisc.inference.conditions.analysis import DIFFUSION, Analysis, Difference, Kind, Quantity
from lddisc.inference.conditions.labels import FEWEST, TREND, Labels, Question
from lddisc.inference.conditions.results import Outcome, Swap
from lddisc.inference.findings import Cause
from lddisc.model.trajectories import Array
from lddisc.report.condition_curves import curves_of
from lddisc.report.condition_files import comparison_files
from lddisc.report.confounders import confounder_warnings
from lddisc.report.digits import number, p_value
from lddisc.report.methods import methods_text
from lddisc.report.pulls import in_words
from lddisc.report.symbols import Symbols
from lddisc.report.symbols import quantity as with_unit

_WORDS = {Kind.KERNEL: ("weaker", "stronger"), Kind.TIME: ("shorter", "longer")}
_SLIGHT = 0.02  # a change of a measure that is not worth a cause
_EFFECTIVE = (
    "The common model is not shown to be adequate, so its kernels are effective ones. A difference in a term "
    "is real, but may stand for one in a rule that the model lacks."
)
_POOLED = (
    "The verdict finds that agents differ in how strongly they respond. It pools all recordings, so a "
    "treatment or a scatter between groups gives that too. Learn one recording alone to tell."
)
_NARROW = 0.6  # of a condition's pairs, in each variable


def title_of(question: Question) -> str:
    return (
        "by a straight line from the least dose to the greatest"
        if question == TREND
        else f"{question.b} against {question.a}"
    )


def _opening(question: Question) -> str:
    return title_of(question).capitalize() if question == TREND else title_of(question)


def _in_words(analysis: Analysis, quantity: Quantity) -> str:
    if not quantity.slot:
        return quantity.label
    known = analysis.common.estimate.known
    types = " responding to ".join(known.types_in(quantity.slot))
    return in_words(known, quantity.name, quantity.name) + f" of {types}" * bool(types)


def _percent(share: float, sign: str = "") -> str:
    return f"{float(f'{100 * share:.2g}'):{sign}g}%"


def _spans(analysis: Analysis, quantity: Quantity, chosen: Array, symbols: Symbols) -> str:
    """Of these places: each stretch of them, or in two variables the extent of each region."""
    term = analysis.common.estimate.known.terms[quantity.name]
    cells = tuple(np.unique(own, return_inverse=True)[1] for own in quantity.places)
    grid = np.zeros([own.max() + 1 for own in cells], dtype=bool)
    grid[cells] = chosen
    numbers, count = scipy.ndimage.label(grid)
    regions = [numbers[cells] == k + 1 for k in range(count)]

    def ends(values: Array) -> str:
        return " to ".join(dict.fromkeys(number(own, 2) for own in (values.min(), values.max())))

    def words(parts: Sequence[Array]) -> str:
        each = zip(term.names, quantity.places, symbols.variables(term), strict=True)
        return " with ".join(
            f"{name} = {with_unit(listed([ends(at[own]) for own in parts]), unit)}" for name, at, unit in each
        )

    return listed([f"places within {words([own])}" for own in regions]) if cells[1:] else words(regions)


def _where(analysis: Analysis, own: Difference, symbols: Symbols) -> tuple[str, int]:
    """Words for where the band leaves out 0. And 1 or -1 if it is everywhere stronger there, or weaker."""
    slot, signs = own.quantity.slot, np.sign(own.estimates[1:]) * (np.abs(own.estimates[1:]) > own.halves[1:])
    if not slot or not signs.any():
        return "", 0
    gains = signs * np.sign(analysis.common.modes[slot].kernel(*own.quantity.places))
    if gains.min() < 0 < gains.max() or not own.change or gains.sum() * own.change[0] <= 0:
        each = (("higher", signs > 0), ("lower", signs < 0))
        sides = (f"{word} at {_spans(analysis, own.quantity, at, symbols)}" for word, at in each if at.any())
        return ": the kernel is " + ", and ".join(sides), 0
    where = (
        "over its whole range"
        if signs.all()
        else f"clearly so at {_spans(analysis, own.quantity, signs, symbols)}"
    )
    return f", {where}", int(np.sign(gains.sum()))


def _finding(analysis: Analysis, own: Difference, symbols: Symbols) -> str:
    label, (where, sign) = _in_words(analysis, own.quantity), _where(analysis, own, symbols)
    if not own.change or (where and not sign) or own.change[1] * own.change[2] <= 0:
        return f"{label} differs{where} ({p_value(own.p)})."
    change, low, high = own.change
    if high < -1 and own.question != TREND:
        return f"{label} is reversed{where} ({p_value(own.p)})."
    word = _WORDS.get(own.quantity.kind, ("lower", "higher"))[change > 0]
    ends = " to ".join(_percent(end) for end in ((low, high) if change > 0 else (-high, -low)))
    return f"{label} is {_percent(abs(change))} {word}{where} (95% interval {ends}; {p_value(own.p)})."


def _too_few(labels: Labels, question: Question) -> str:
    contrast = labels.contrast(question)
    if question == TREND or (contrast and contrast.is_paired):
        return f"Too few groups were filmed under these conditions. It takes {FEWEST} to show their scatter"
    name = min((own for own in question if own is not None), key=lambda own: len(labels.units(own)))
    count = counted(len(labels.units(name)), "independent recording(s)")
    return f"{name} has {count}, and it takes {FEWEST} to show how much recordings differ by chance"


def _sample_size(labels: Labels, question: Question) -> str:
    """The units that a contrast of two conditions rests on, to open a sentence."""
    if question.a is None or question.b is None:
        return ""
    a, b = labels.units(question.a), labels.units(question.b)
    if paired := a.keys() & b.keys():
        return f"with {len(paired)} groups under both conditions, "
    return f"with {len(b)} and {len(a)} independent recordings, "


def _no_change(analysis: Analysis, question: Question, rule: Sequence[Difference]) -> str:
    """With how far the interactions may yet differ, or the other parts of a rule that has none."""
    terms = analysis.common.estimate.known.terms
    parts = [own for own in rule if own.quantity.slot and terms[own.quantity.name].interacts] or rule
    bounds, others, misses_zero = list[str](), list[str](), False
    for own in parts:
        label = _in_words(analysis, own.quantity)
        if own.change and np.isfinite(own.change).all():
            bounds.append(f"{' to '.join(_percent(end, '+') for end in own.change[1:])} in {label}")
            misses_zero |= bool(own.change[1] * own.change[2] > 0)
        else:
            others.append(label)
    tests = counted(sum(bool(np.isfinite(own.p)) for own in analysis.differences), "comparison(s)")
    return (
        f"{_opening(question)}: {_sample_size(analysis.labels, question)}no change of the rule is "
        f"significant (smallest {p_value(min(own.p for own in rule))}, adjusted for {tests})."
        + f" The data still leave room for overall changes of {listed(bounds)} (95% intervals)."
        * bool(bounds)
        + " That does not show that there is none." * (not bounds)
        + " Those intervals are not adjusted, so one can leave out 0 by chance." * misses_zero
        + f" There is no percentage for {listed(others)}, which may be 0." * bool(others)
    )


def _findings(outcome: Outcome, symbols: Symbols) -> Iterator[str]:
    analysis, labels = outcome.analysis, outcome.analysis.labels
    alike: list[str] = []
    if not labels.questions:
        yield "There are no conditions, so nothing is tested. The bands hold the scatter between recordings."
    for question, each in groupby(analysis.differences, lambda own: own.question):
        title, every = _opening(question), list(each)
        tested = [own for own in every if np.isfinite(own.p)]
        if not tested:
            is_testable = (contrast := labels.contrast(question)) and contrast.is_testable
            why = "The recordings are copies of each other" if is_testable else _too_few(labels, question)
            yield f"{title}: there are estimates, but no p-value. {why}."
            yield from (_cause(own) for own in outcome.swaps if own.question == question)
            continue
        if untested := [own.quantity.label for own in every if np.isnan(own.p)]:
            yield f"{title}: too few recordings show {listed(untested)}, so there is no test of that."
        rule = [own for own in tested if own.quantity.kind != Kind.MEASURE]
        if rule and not any(own.is_significant for own in rule):
            alike.append(_no_change(analysis, question, rule))
        yield from (f"{title}: {_finding(analysis, own, symbols)}" for own in tested if own.is_significant)
        yield from (_cause(own) for own in outcome.swaps if own.question == question)
    yield from (_cause(own) for own in outcome.swaps if own.question not in labels.questions)
    yield from alike


def _part(name: str) -> str:
    return "D" if name == DIFFUSION else name


def _cause(swap: Swap) -> str:
    title = title_of(swap.question)
    if not swap.measures:
        return (
            f"{title}: what this does to the group is not known, since the model of {swap.question.a} could "
            "not be let go. That needs long recordings of a closed group, with nothing replayed."
        )
    if np.abs(swap.whole).max() < _SLIGHT:
        return (
            f"{title}: in simulation, the changes of the rule move no measure of the group by "
            f"{_percent(_SLIGHT)}."
        )
    if not (cause := swap.cause):
        return f"{title}: in simulation, none of the significant changes accounts for that of the group."
    own = swap.parts[cause]
    k, explained = int(np.argmax(np.abs(own) / swap.scatter)), swap.share(swap.whole, swap.recorded)
    return (
        f"{title}: in simulation, the change in {_part(cause)} accounts for "
        f"{_percent(swap.share(own, swap.whole))} of the change in the group's behaviour. By itself it "
        f"changes the {swap.measures[k]} by {_percent(own[k], '+')}, where the recordings differ by "
        f"{_percent(swap.recorded[k], '+')}. All changes of the rule together give {_percent(explained)} of "
        "the recorded change."
    )


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _difference_table(differences: Sequence[Difference], has_titles: bool) -> dict[str, Any]:
    rows = {}
    for own in differences:
        cells = zip(("estimate", "low", "high"), own.change or (np.nan,) * 3, strict=True)
        name = own.quantity.label + f", {title_of(own.question)}" * has_titles
        rows[name] = {column: _finite(100 * value) for column, value in cells} | {
            "adjusted p": _finite(own.p)
        }
    return rows


def _swap_table(swaps: Sequence[Swap], has_titles: bool) -> dict[str, Any]:
    rows = {}
    for own in swaps:
        columns = {"recorded": own.recorded, "all changes": own.whole}
        columns |= {f"{_part(name)} alone": changes for name, changes in own.parts.items()}
        for k, name in enumerate(own.measures):
            name += f", {title_of(own.question)}" * has_titles
            rows[name] = {column: _finite(100 * values[k]) for column, values in columns.items()}
    return rows


def _tables(outcome: Outcome) -> dict[str, Any]:
    analysis, labels = outcome.analysis, outcome.analysis.labels
    conditions = {
        name: {"recordings": len(members := labels.members(name))}
        | {fact: _finite(np.median(own[members])) for fact, own in outcome.facts.items() if fact != "extent"}
        for name in labels.order
    }
    tables = {
        "conditions": conditions,
        "differences": _difference_table(analysis.differences, len(labels.order) > 2),
        "swaps": _swap_table(outcome.swaps, len(labels.order) > 2),
        "term_support": {name: {"chosen": 100 * own} for name, own in outcome.support.items()},
    }
    return {name: rows for name, rows in tables.items() if rows}


def _tests(analysis: Analysis) -> list[dict[str, Any]]:
    return [
        {
            "name": own.quantity.name,
            "label": own.quantity.label,
            **own.question._asdict(),
            "p": _finite(own.p),
        }
        | dict(zip(("change", "low", "high"), map(_finite, own.change or (np.nan,) * 3), strict=True))
        for own in analysis.differences
    ]


def _notes(outcome: Outcome) -> Iterator[str]:
    analysis, labels = outcome.analysis, outcome.analysis.labels
    estimate = analysis.common.estimate
    judged = estimate.findings.adequacy
    if labels.questions and not (judged and judged.status == "adequate"):
        yield _EFFECTIVE
    if judged and any(own.matters and own.cause == Cause.OWN_RESPONSE for own in judged.faults):
        yield _POOLED
    if len({np.median(outcome.facts["agents"][labels.members(own)]) for own in labels.order}) > 1:
        pulls = "averaged over the agents of a type" if estimate.known.normalize else "added up"
        yield (
            "The conditions differ in the number of agents, which by itself changes the measures of the "
            f"group. The pulls are {pulls} (dynamics.normalize), and a kernel's strength depends on that "
            "choice."
        )
    compared = {(own.question, own.quantity.label) for own in analysis.differences}
    lacking = [
        own.label
        for own in analysis.quantities
        if any((q, own.label) not in compared for q in labels.questions)
    ]
    if lacking:
        yield f"Some conditions do not show {listed(lacking)}, and are not compared in that."


def _left_out(analysis: Analysis) -> Iterator[str]:
    labels, lacking = analysis.labels, dict[tuple[str, ...], list[str]]()
    for question in labels.questions:
        if names := labels.left_out(question):
            yield (
                f"{title_of(question)}: the test is paired, and leaves out {listed(names)}, for want of a "
                "partner."
            )
    for own in analysis.quantities:
        is_known = np.isfinite(own.values[:, 0])
        shown = {name for name, known in zip(labels.conditions, is_known, strict=True) if known}
        each = zip(labels.names, labels.conditions, is_known, strict=True)
        if others := tuple(name for name, condition, known in each if not known and condition in shown):
            lacking.setdefault(others, []).append(own.label)
    for others, quantities in lacking.items():
        yield f"There is no estimate of {listed(quantities)} from {listed(others)}."


def _narrow_ranges(analysis: Analysis, symbols: Symbols) -> Iterator[str]:
    order = analysis.labels.order
    for own in (own for own in analysis.quantities if own.places and analysis.labels.questions):
        shares = {name: analysis.share_tested(own, name) for name in order}
        if low := [name for name in order if shares[name] < _NARROW ** len(own.places)]:
            yield (
                f"{own.label} is compared only where all conditions have data, at "
                f"{_spans(analysis, own, np.ones(len(own.places[0]), dtype=bool), symbols)}. That holds "
                f"{listed([f'{_percent(shares[name])} of those of {name}' for name in low])}, so a "
                "difference elsewhere would not show."
                + " To look there, compare those conditions by themselves."
                * (len(order) > 2)
            )


def comparison_content(
    outcome: Outcome, experiment: Experiment, was_discovered: bool, symbols: Symbols
) -> dict[str, Any]:
    """All that is shown and written, as a tree."""
    methods = methods_text(outcome, experiment, was_discovered, symbols)
    return {
        "compared": list(_findings(outcome, symbols)),
        "tables": _tables(outcome),
        "tests": _tests(outcome.analysis),
        "causes": [{**own.question._asdict(), "cause": own.cause} for own in outcome.swaps],
        "warnings": [
            *confounder_warnings(outcome),
            *_left_out(outcome.analysis),
            *_narrow_ranges(outcome.analysis, symbols),
        ],
        "notes": list(_notes(outcome)),
        "methods": methods,
        "curves": curves_of(outcome.analysis, symbols),
        "files": comparison_files(outcome) | {"methods.txt": methods + "\n"},
    }
