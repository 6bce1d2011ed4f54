"""The strengths of a learned model, run by run."""

import numpy as np

from lddisc.errors import InputError, suggest
from lddisc.inference.estimate import Estimate
from lddisc.model.trajectories import Array


def strengths_in(estimate: Estimate, term: str, run: int) -> Array:
    """(3, N) or (3, N, N): the strengths and their intervals, with NaN where there are no data."""
    known = estimate.known
    if term not in known.terms:
        raise InputError(f"This model has no term {term!r}. {suggest(term, known.terms)}")
    if not (strength := known.strengths.get(term)):
        raise InputError(
            f"The term {term} has no strengths. Give it the key `strength`, as in `strength: pair`."
        )
    found = next((own for own in estimate.findings.individuals if own.term == term), None)
    low, high = (found.low, found.high) if found else (strength.values,) * 2
    values = np.where(np.isnan(low), np.nan, strength.values)
    run = min(run, len(strength.roster.ids) - 1)  # a simulation lists one for all
    return np.array([strength.of_run(own, run) for own in (values, low, high)])
