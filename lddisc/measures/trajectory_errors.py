"""The paper's trajectory error: the largest gap over time, divided by the largest size over time."""

import numpy as np

from lddisc.model.state import Group, Layout
from lddisc.model.trajectories import Array


def trajectory_errors(
    true: Array, predicted: Array, layout: Layout, group: Group, spans: list[slice]
) -> Array:
    """(runs, variables, spans) from states (runs, L, N, fields). A run that failed has an infinite error."""
    # Each type counts alike, however many agents it has.
    weights = np.zeros((*true.shape[2:], len(layout.variables)))
    for k, fields in enumerate(layout.variables.values()):
        weights[:, fields, k] = 1 / np.array(group.counts)[group.type_array, None]
    weights = weights.reshape(-1, len(layout.variables))
    errors = np.empty((len(true), len(layout.variables), len(spans)))
    with np.errstate(all="ignore"):
        for m, (a, b) in enumerate(zip(true, predicted, strict=True)):
            gap, size = (np.square(values).reshape(len(a), -1) @ weights for values in (a - b, a))
            for k, span in enumerate(spans):
                largest = gap[span].max(axis=0)
                errors[m, :, k] = np.where(largest == 0, 0, np.sqrt(largest / size[span].max(axis=0)))
    return np.where(np.isnan(errors), np.inf, errors)
