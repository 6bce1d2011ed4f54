"""How strong the random forces on each type are, from what the fitted model leaves in all the data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.blocks import Block, Blocks
from lddisc.inference.chance.pilot import Pilot, with_covariances
from lddisc.inference.chance.profiles import moments, profile_of
from lddisc.inference.chance.settling import MOST_GAIN, clearest
from lddisc.inference.findings import RandomForce, RandomForces
from lddisc.inference.motion.covariances import added, plain_covariance
from lddisc.inference.motion.innovations import Innovations
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.model.expressions import ONE
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import Evaluator

_LEEWAY = 1.2  # all the data may differ so much from the pilot
_NOT_WHITE = 5.0  # the misfit from which a covariance says nothing of D


def _sums(builder: RowBuilder, knots: Sequence[Array], block: Block) -> dict[str, Any]:
    own = builder.innovations(block)
    return {
        "lags": {name: [list(sums) for sums in by_type] for name, by_type in own.lag_sums().items()},
        "moments": [moments(own, on, knots[on]) for on in builder.known.types],
        "given": _given(own),
    }


def _given(own: Innovations) -> Array:
    """(types, 3): the number of states, and the sums over them of the given D of the motion and of xi."""
    known, found = own.guess, np.zeros((len(own.guess.types), 3))
    if known.diffusion:
        results = [[ONE, part.mean(known.layout.d), part.xi] for part in known.diffusion]
        by_run = own.states.reshape(len(own.states), -1, len(own.group.types), own.states.shape[-1])
        seen = np.isfinite(by_run[..., 0]) & own.samples.own[..., None]
        values = Evaluator.of(results, known, own.group)(by_run)[seen]
        if not (values >= 0).all():
            raise InputError("dynamics.diffusion is negative or undefined at a state in the data. Use max().")
        np.add.at(found, np.broadcast_to(own.group.type_array, seen.shape)[seen], values)
    return found


def random_forces(blocks: Blocks, pilot: Pilot, builder: RowBuilder) -> RandomForces:
    """The builder's guess is the fitted model."""
    known, frames = builder.known, builder.chance.frames
    knots = [pilot.speed_knots(builder, on) for on in known.types]
    results = list(blocks.map(partial(_sums, builder, knots), "random forces", [builder.inputs(), knots]))
    lags, given = [own["lags"] for own in results], np.sum([own["given"] for own in results], axis=0)
    covariances = with_covariances(builder, lags).chance.covariances

    def of_type(on: int) -> RandomForce | None:
        found = {name: own for name, by_type in covariances.items() if (own := by_type[on])}
        if not found:
            return None
        coloured = [name for name, own in found.items() if own.misfit > _NOT_WHITE]
        for name in coloured:
            found[name] = plain_covariance(added(own[name][on] for own in lags), frames) or found[name]
        sums, motion = np.sum([own["moments"][on] for own in results], axis=0), found.get(known.layout.driven)
        return RandomForce(
            max(motion.sizes[0], 0.0) if motion else 0.0,
            motion.deviation if motion else 0.0,
            max(found["xi"].sizes[0], 0.0) if "xi" in found else 0.0,
            profile_of(sums, knots[on], motion, frames, known.layout.d),
            tuple((given[on, 1:] / given[on, 0]).tolist()) if given[on, 0] else (),
            tuple(coloured),
            bool(motion and motion.gain > MOST_GAIN * _LEEWAY),
        )

    return tuple(map(of_type, known.types))


def forces_beside(spec: Specification, blocks: Blocks, splines: Mapping[Slot, Spline]) -> RandomForces:
    """Those that go with kernels which were fitted to given derivatives."""
    pilot = Pilot.of(spec, blocks)
    return random_forces(blocks, pilot, clearest(pilot, replace(pilot.builder, guess=splines)))
