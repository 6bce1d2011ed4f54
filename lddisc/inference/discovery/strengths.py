"""Whether each agent acts with a strength of its own, as a planet does by its mass."""

import numpy as np

from lddisc.inference.discovery.influences import Influences, summed
from lddisc.inference.discovery.sorter import Sorter
from lddisc.inference.discovery.stepwise import needed_gain
from lddisc.model.trajectories import Array

_ROUNDS, _SETTLED = 30, 1e-3
_FEW_KINDS = 3
_CLEARLY = 4.0  # times the loss with strengths of their own
_NEARLY = 0.01  # of the motion's square: kinds have many more coefficients with which to mend a basis


def have_own_strengths(table: Influences, units: Array, labels: Array) -> bool:
    """They do if that explains as much as the kinds do, and either far more than a strength for each
    kind or in the place of many kinds.
    """
    seen, unseen = table.where(~table.half), table.where(table.half)
    if not (seen.pulls.size and unseen.pulls.size):
        return False
    by_kinds = Sorter(unseen, units, None).loss(labels, Sorter(seen, units, None).fitted(labels)[0])
    own, alike = (_held_out(seen, unseen, groups) for groups in (units, labels[units]))
    total = float(np.sum(unseen.target**2))
    needed = needed_gain(own, total, unseen.independent)
    is_simpler = labels.max() >= _FEW_KINDS or alike > max(_CLEARLY * own, own + needed)
    return bool(is_simpler and own < by_kinds + max(needed, _NEARLY * total))


def _held_out(seen: Influences, unseen: Influences, groups: Array) -> float:
    """With one shape and a strength for each group of tracks, fitted in turn."""
    one, count, (rows, d) = np.zeros_like(groups), groups.max() + 1, seen.target.shape
    alone = seen.alone.shape[2]

    def strengths_for(shape: Array) -> Array:
        pulls = summed(seen.row * count + groups[seen.actor], rows * count, seen.pulls @ shape)
        columns = np.concatenate([seen.alone, pulls.reshape(rows, count, d).swapaxes(1, 2)], axis=2)
        columns = columns.reshape(rows * d, -1)
        sizes = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
        return (np.linalg.lstsq(columns / sizes, seen.target.ravel())[0] / sizes)[alone:]

    def settled(strengths: Array) -> tuple[float, Array, Array]:
        last = np.inf
        for _ in range(_ROUNDS):
            fit = seen.solved(design := seen.design(one, 1, strengths[groups]))
            loss = float(np.sum((seen.target - design @ fit) ** 2))
            if loss > (1 - _SETTLED) * last:
                break
            last, found, strengths = loss, (loss, strengths, fit), strengths_for(fit[alone:])
        return found

    # Equal strengths are a poor start where one agent outweighs the rest, so the busiest is tried alone too.
    each = (np.eye(count)[k] for k in range(count))
    first = min(each, key=lambda own: _loss(seen, one, own[groups]))
    _, strengths, fit = min(map(settled, (np.ones(count), first)), key=lambda own: own[0])
    return float(np.sum((unseen.target - unseen.design(one, 1, strengths[groups]) @ fit) ** 2))


def _loss(table: Influences, one: Array, strengths: Array) -> float:
    design = table.design(one, 1, strengths)
    return float(np.sum((table.target - design @ table.solved(design)) ** 2))
