"""How a model's free runs compare with its recording, as sentences and a table."""

from collections.abc import Iterator
from typing import Any

from lddisc.grammar import listed
from lddisc.inference.findings import FreeRuns, Likeness

_NAMES = {"nearest neighbour": "distance to the nearest neighbour", "wall distance": "distance to the wall"}


def _ratio(ratio: float) -> str:
    if ratio >= 2:
        return f"{ratio:.2g} times too high"
    return f"{abs(ratio - 1):.0%} too {'high' if ratio > 1 else 'low'}"


def _faults(own: Likeness) -> Iterator[str]:
    name = _NAMES.get(own.measure, own.measure)
    if own.mean_differs:
        yield f"its {name} is {_ratio(own.model_mean / own.mean)}"
    elif own.deviation_differs:
        yield f"its {name} varies too {'much' if own.model_deviation > own.deviation else 'little'}"


def free_run_lines(found: FreeRuns | None) -> Iterator[str]:
    if not found or not (found.fail or found.measures):
        return
    if found.fail:
        yield "Once let go, the model blows up or stalls in many of its runs."
    elif faults := [fault for own in found.measures for fault in _faults(own)]:
        yield f"Once let go, the model is unlike the recording: {listed(faults)}."
    else:
        names = listed([_NAMES.get(own.measure, own.measure) for own in found.measures])
        yield f"Once let go, the model is not clearly unlike the recording in {names}."
    if found.cost is not None:
        yield (
            "Its kernels and D were tuned to bring the means of those measures near the recording's, so a "
            f"match there is no test. That adds {found.cost:.1%} to the misfit of a step. To keep the plain "
            "fit, set learning.tune: false."
        )


def free_run_tables(found: FreeRuns | None) -> dict[str, Any]:
    if not (found and found.measures):
        return {}
    untuned, rows = {own.measure: own.model_mean for own in found.untuned}, {}
    for own in found.measures:
        rows[own.measure] = {"estimate": own.mean, "low": own.mean - own.doubt, "high": own.mean + own.doubt}
        rows[own.measure] |= {"model": own.model_mean} | (
            {"untuned": untuned[own.measure]} if own.measure in untuned else {}
        )
        rows[own.measure] |= {"deviation": own.deviation, "model's deviation": own.model_deviation}
    return {"free_runs": rows}
