"""Whether each agent acts with a strength of its own, as a planet does by its mass."""

import numpy as np

from lddisc.inference.discovery.influences import Influences, summed
from lddisc.model.trajectories import Array

_ROUNDS, _SETTLED = 30, 1e-3
_EXACT, _FAR_LESS = 0.01, 0.1  # of the motion, and of what one kind leaves: the most that strengths may leave
_FEW_KINDS, _ALIKE = 3, 0.1  # strengths that differ by less than this share make one kind


def have_own_strengths(table: Influences, units: Array, left: float) -> bool:
    """If that explains nearly all, and they are not just those of a few kinds. One kind leaves `left`."""
    seen, unseen = table.where(~table.half), table.where(table.half)
    if not (seen.pulls.size and unseen.pulls.size):
        return False
    loss, strengths = _held_out(seen, unseen, units)
    ranked = np.sort(strengths)
    values = 1 + np.sum(np.diff(ranked) > _ALIKE * np.maximum(-ranked[:-1], ranked[1:]))
    return bool(loss < min(_EXACT, _FAR_LESS * left) * np.sum(unseen.target**2) and values > _FEW_KINDS)


def _held_out(seen: Influences, unseen: Influences, groups: Array) -> tuple[float, Array]:
    """The loss with one shape and a strength for each group of tracks, fitted in turn. And the strengths."""
    one, count, (rows, d) = np.zeros_like(groups), groups.max() + 1, seen.target.shape
    alone = seen.alone.shape[2]
    size = np.linalg.norm(seen.design(one, 1)[..., alone:])

    def strengths_for(shape: Array) -> Array:
        pulls = summed(seen.row * count + groups[seen.actor], rows * count, seen.pulls @ shape)
        columns = np.concatenate([seen.alone, pulls.reshape(rows, count, d).swapaxes(1, 2)], axis=2)
        columns = columns.reshape(rows * d, -1)
        sizes = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
        return (np.linalg.lstsq(columns / sizes, seen.target.ravel())[0] / sizes)[alone:]

    def settled(strengths: Array) -> tuple[float, Array, Array]:
        last = np.inf
        for _ in range(_ROUNDS):
            # The shape's prior is made for a design of this size.
            strengths = (
                strengths * size / (np.linalg.norm(seen.design(one, 1, strengths[groups])[..., alone:]) or 1)
            )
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
    return float(np.sum((unseen.target - unseen.design(one, 1, strengths[groups]) @ fit) ** 2)), strengths


def _loss(table: Influences, one: Array, strengths: Array) -> float:
    design = table.design(one, 1, strengths)
    return float(np.sum((table.target - design @ table.solved(design)) ** 2))
