"""Asks whether the learned model shows the same collective behaviour as the truth, or as the data."""

from functools import partial
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.measures.patterns import confusion
from lddisc.stages.comparison import compare, failure_warnings, statistics
from lddisc.stages.group_order import group_order
from lddisc.stages.learn import learn, learned
from lddisc.stages.study import Content, Study


def has_emergent(study: Study) -> bool:
    return bool(study.recording or study.experiment.pattern)


def emergent(study: Study, trial: int) -> Content:
    if not has_emergent(study):
        raise InputError(
            f"{study.name}: emergent: missing. Name the pattern to look for, as in `emergent: flocking`."
        )
    compute = partial(group_order if study.recording else _patterns, study, trial)
    return study.ensure("emergent", trial, compute, partial(learn, study, trial))


def _patterns(study: Study, trial: int) -> Content:
    pattern, found = study.experiment.pattern, compare(study, trial, learned(study, trial))
    assert pattern
    tables: dict[str, dict[str, Any]] = {}
    for time in found["new"][0]["patterns"]:
        names = (
            name + ("" if time == "T_f" else "_at_T")
            for name in ("scores", "confusion", "confusion_statistics", "indicators")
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
    score, first, second = pattern.meaning
    notes = [
        f"A run shows {pattern.name} if its score, {score}, is below {pattern.threshold:g}.",
        f"PI_1 is {first}. PI_2 is {second}.",
    ]
    return {
        "tables": tables,
        "notes": notes,
        "warnings": failure_warnings(found, "which show no pattern and leave the indicators undefined"),
    }
