"""Asks whether the learned model shows the same collective behaviour as the truth, or as the data."""

from functools import partial
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.measures.order import measures_in
from lddisc.measures.patterns import Pattern, confusion
from lddisc.stages.comparison import (
    AGAIN,
    LEFT_OUT,
    Found,
    compare,
    ensembles,
    failure_warnings,
    span_names,
    statistics,
)
from lddisc.stages.group_order import group_order, order_content
from lddisc.stages.learn import learn, learned
from lddisc.stages.study import Content, Study


def has_emergent(study: Study) -> bool:
    return bool(study.recording or study.experiment.pattern or study.experiment.diffusion)


def emergent(study: Study, trial: int) -> Content:
    if not has_emergent(study):
        raise InputError(
            f"{study.name}: emergent: missing. Name the pattern to look for, as in `emergent: flocking`."
        )
    simulated = _ensembles if study.experiment.diffusion else _patterns
    compute = partial(group_order if study.recording else simulated, study, trial)
    return study.ensure("emergent", trial, compute, partial(learn, study, trial))


def _ensembles(study: Study, trial: int) -> Content:
    """Chance decides which of two runs from one start shows a pattern, so only their shares can agree."""
    experiment, found = study.experiment, compare(study, trial, learned(study, trial))
    known, pattern = experiment.known, experiment.pattern
    measures = measures_in(experiment.population.group.periods(known.layout.d), known.arena)
    content = order_content(ensembles(found, range(len(span_names(experiment)))), measures)
    notes = [
        "The order of the group is over all times up to T_f. Velocities are displacements over one frame."
    ]
    if pattern:
        content["tables"] |= _shares(pattern, found)
        notes.append(_criterion(pattern))
    return content | {"notes": notes, "warnings": failure_warnings(found, LEFT_OUT)}


def _shares(pattern: Pattern, found: Found) -> dict[str, Any]:
    tables: dict[str, dict[str, Any]] = {}
    for time in found["new"][0]["patterns"]:
        scores, shares = (tables.setdefault(_table_at(name, time), {}) for name in ("scores", "shares"))
        for start, results in found.items():
            first, again = (
                np.concatenate([own[key][time] for own in results]) for key in ("patterns", "patterns again")
            )
            by_run = {"true": first[:, 0], AGAIN: again[:, 1], "predicted": first[:, 1]}
            scores[start] = {name: float(own.mean()) for name, own in by_run.items()}
            shares[start] = {
                name: 100 * float(np.mean(own < pattern.threshold)) for name, own in by_run.items()
            }
    return tables


def _table_at(name: str, time: str) -> str:
    return name if time == "T_f" else f"{name}_at_T"


def _criterion(pattern: Pattern) -> str:
    return f"A run shows {pattern.name} if its score, {pattern.meaning[0]}, is below {pattern.threshold:g}."


def _patterns(study: Study, trial: int) -> Content:
    pattern, found = study.experiment.pattern, compare(study, trial, learned(study, trial))
    assert pattern
    tables: dict[str, dict[str, Any]] = {}
    for time in found["new"][0]["patterns"]:
        names = (
            _table_at(name, time) for name in ("scores", "confusion", "confusion_statistics", "indicators")
        )
        scores, matrices, rates, indicators = (tables.setdefault(name, {}) for name in names)
        for start, results in found.items():
            true, predicted, *by_run = np.concatenate([result["patterns"][time] for result in results]).T
            scores[start] = {"true": float(true.mean()), "predicted": float(predicted.mean())}
            matrix, rates[start] = confusion(true < pattern.threshold, predicted < pattern.threshold)
            for shown, row in zip(("no", "yes"), matrix.tolist(), strict=True):
                matrices[f"{start} true {shown}"] = {"predicted no": row[0], "predicted yes": row[1]}
            for name in ("mean", "std"):
                own = [statistics(values)[name] for values in by_run]
                indicators[f"{start} {name}"] = {
                    f"PI_{k + 1}": None if np.isnan(sum(by_run[k])) else own[k] for k in range(2)
                }
    _, first, second = pattern.meaning
    notes = [_criterion(pattern), f"PI_1 is {first}. PI_2 is {second}."]
    return {
        "tables": tables,
        "notes": notes,
        "warnings": failure_warnings(
            found, "which (shows|show) no pattern and (leaves|leave) the indicators undefined"
        ),
    }
