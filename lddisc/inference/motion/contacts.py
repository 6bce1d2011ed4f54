"""Keeps an agent's contacts with a wall out of the fit: the wall's push is none of the model's terms."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from lddisc.inference.motion.differences import HIGH_ORDER_WIDTH
from lddisc.inference.motion.reconstruction import Motion
from lddisc.inference.motion.schemes import Scheme
from lddisc.model.arenas import walls_at
from lddisc.model.system import System

_TOUCHING = 1e-4  # of the arena's size
# The frames whose rates a contact spoils. The weak form drops every window that holds one.
_SPOILED = {"given": 1, "central": 3, "high_order": HIGH_ORDER_WIDTH, "weak": 3}


def without_contacts(motion: Motion, system: System, scheme: Scheme) -> Motion:
    """Where rates are differences, an agent may have bounced between two frames that are near the wall."""
    assert system.arena
    x = motion.states[..., : system.layout.d]
    distance, reach = walls_at(system.arena, x)[0], _TOUCHING * system.arena.size
    if scheme.method != "given" and len(motion.t) > 1:
        # One of the frames beside a bounce is nearer to the wall than its last step has brought it.
        steps = np.nan_to_num(np.abs(np.diff(distance, axis=1, prepend=distance[:, :1])))
        reach = reach + maximum_filter1d(steps, 3, axis=1)
    touching = maximum_filter1d(np.abs(distance) <= reach, _SPOILED[scheme.method], axis=1) & (
        motion.weights > 0
    )
    return replace(motion, weights=np.where(touching, 0.0, motion.weights), contacts=int(touching.sum()))
