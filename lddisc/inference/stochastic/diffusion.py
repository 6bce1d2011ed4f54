"""How strong the random forces on each type are, from what the fitted model leaves in all the data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.blocks import Block, Blocks
from lddisc.inference.findings import RandomForce, RandomForces
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.inference.motion.covariances import Covariance, added, plain_covariance
from lddisc.inference.motion.langevin import Langevin, Profile
from lddisc.inference.motion.scheme import WILD
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.inference.stochastic.kicks import kicks_in
from lddisc.inference.stochastic.pilot import Pilot, with_covariances
from lddisc.inference.stochastic.profiles import knots_among, moments, profile_of
from lddisc.inference.stochastic.whiteness import MOST_GAIN, MOST_MISFIT, clearest
from lddisc.model.diffusion import Process
from lddisc.model.expressions import ONE
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array, totals
from lddisc.simulation.evaluator import Evaluator, rates_along

_LEEWAY = 2.0  # all the data may differ so much from the pilot


def _given(builder: RowBuilder, block: Block) -> Array:
    """(types, 3): the number of states, and the sums over them of the given D of the motion and of xi."""
    known, found = builder.known, np.zeros((len(builder.known.types), 3))
    if known.diffusion:
        results = [[ONE, part.mean(known.layout.d), part.xi] for part in known.diffusion]
        states = builder.motion(block).states[:, block.own]
        seen = np.isfinite(states[..., 0])
        values = Evaluator.of(results, known, block.group)(states)[seen]
        if not (values >= 0).all():
            raise InputError("dynamics.diffusion is negative or undefined at a state in the data. Use max().")
        np.add.at(found, np.broadcast_to(block.group.type_array, seen.shape)[seen], values)
    return found


def _kicks(builder: RowBuilder, block: Block) -> list[tuple[Array, Array, Array]]:
    """By type: the driven variable, its kicks, and those of xi.

    A Langevin fit gives innovations of variance 1. Else a kick is a residual whose mean square is D.
    """
    known, layout, scheme = builder.known, builder.known.layout, builder.scheme
    if not isinstance(scheme, Autoregression):
        return [(*builder.innovations(block).kicks(on), np.zeros(0)) for on in known.types]
    motion, driven, found = builder.motion(block), layout.spans[layout.driven], []
    pulls = rates_along(builder.guessed, block.group, motion.states, motion.past)
    left = (motion.rates - pulls) * np.sqrt(scheme.step / 2)
    for on in known.types:
        rows = (motion.weights > 0) & (block.group.type_array == on) & (on not in known.replayed)
        rows &= np.isfinite(totals(left))
        kicks = left[rows] * np.minimum(WILD * motion.weights[rows, None], 1)
        found.append((motion.states[rows][:, driven], kicks[:, driven], kicks[:, layout.spans.get("xi", [])]))
    return found


def _sums(builder: RowBuilder, knots: Sequence[Array], sizes: Array, block: Block) -> dict[str, Any]:
    by_type = _kicks(builder, block)
    found: dict[str, Any] = {
        "moments": [
            moments(v, own / size, at) for (v, own, _), at, size in zip(by_type, knots, sizes, strict=True)
        ],
        "squares": np.array([[own.size, np.sum(own**2), xi.size, np.sum(xi**2)] for _, own, xi in by_type]),
        "given": _given(builder, block),
    }
    if not isinstance(builder.scheme, Autoregression):
        lags = builder.innovations(block).lag_sums().items()
        found["lags"] = {name: [list(sums) for sums in each] for name, each in lags}
    return found


def _of_one_step(squares: Array, driven: str, overlap: int) -> dict[str, Covariance]:
    each = zip((driven, "xi"), squares.reshape(2, 2), strict=True)
    sizes = {name: (float(total / count), count) for name, (count, total) in each if total > 0}
    return {name: Covariance((D,), D * float(2 * overlap / n) ** 0.5) for name, (D, n) in sizes.items()}


def _standardised(v: Array, kicks: Array, profile: Profile | None) -> Array:
    """Each over the size that its state gives it."""
    if not profile:
        return kicks
    speeds = np.linalg.norm(v, axis=1, keepdims=True)
    along = np.sum(kicks * v, axis=1, keepdims=True) * v / np.where(speeds > 0, speeds**2, 1)
    sizes = np.sqrt(profile.at(speeds))
    return along / sizes[0] + (kicks - along) / sizes[1]


def _process(
    builder: RowBuilder, motion: Covariance | None, residuals: Array, kicks: tuple[float, float] | None
) -> Process:
    """Errors of measurement add to the normal part of a residual, so the force has more of its D in kicks."""
    scheme, layout = builder.scheme, builder.known.layout
    if not motion or not isinstance(scheme, Langevin | Autoregression):
        return Process()
    order = scheme.order_of(layout.driven) if isinstance(scheme, Langevin) else layout.order
    found = Process(time, motion.lasting) if (time := scheme.correlation_time) else Process()
    if kicks:
        return found._replace(rate=kicks[0], kicked=kicks[1])
    if mixture := kicks_in(residuals, order + bool(time), scheme.frames):
        return found._replace(
            rate=mixture.kicks / scheme.step, kicked=min(mixture.share / min(motion.share, 1), 1.0)
        )
    return found


def _with_tails(found: Covariance, used: Covariance, variance: float, kicks: Array) -> Covariance:
    """A covariance takes large residuals for outliers, and its error assumes normal ones. Under the one that
    was `used`, all the innovations have this variance, and `kicks` (rows, d) are some of them.
    """
    squares = np.sum(kicks**2, axis=1)
    D = max(used.sizes[0] * (1 + (variance - 1) / min(used.share, 1)), found.sizes[0])
    error = found.deviation * max(squares.std() / squares.mean() * (kicks.shape[1] / 2) ** 0.5, 1)
    return replace(found, sizes=(float(D), *found.sizes[1:]), deviation=float(error))


def random_forces(
    blocks: Blocks, pilot: Pilot, builder: RowBuilder, given_kicks: tuple[float, float] | None
) -> RandomForces:
    """By type. The builder's guess is the fitted model."""
    known, frames, driven = builder.known, builder.scheme.frames, builder.known.layout.driven
    seen = list(zip(*pilot.blocks.map(partial(_kicks, builder), "", ()), strict=True))
    v, kicks = ([np.concatenate([own[k] for own in each]) for each in seen] for k in range(2))
    knots = [knots_among(own[: len(own) * (driven == "v")]) for own in v]
    sizes = np.array([np.sqrt(np.mean(own**2)) if own.any() else 1.0 for own in kicks])
    task = partial(_sums, builder, knots, sizes)
    results = list(blocks.map(task, "random forces", [builder.inputs(), knots, sizes]))
    given, squares = (np.sum([own[name] for own in results], axis=0) for name in ("given", "squares"))
    lags = [own["lags"] for own in results if "lags" in own]
    covariances = with_covariances(builder, lags).langevin.covariances if lags else {}

    def of_type(on: int) -> RandomForce | None:
        found = {name: own for name, by_type in covariances.items() if (own := by_type[on])}
        if not (found := found if lags else _of_one_step(squares[on], driven, frames)):
            return None
        coloured = [name for name, own in found.items() if own.misfit > _LEEWAY * MOST_MISFIT]
        for name in coloured * (not builder.scheme.correlation_time):
            found[name] = plain_covariance(added(own[name][on] for own in lags), frames) or found[name]
        sums, motion = np.sum([own["moments"][on] for own in results], axis=0), found.get(driven)
        profile = profile_of(sums, knots[on], motion, frames, known.layout.d)
        process = _process(builder, motion, _standardised(v[on], kicks[on], profile), given_kicks)
        if motion and process.kicked and lags and (used := builder.langevin.covariances[driven][on]):
            motion = _with_tails(motion, used, squares[on, 1] / squares[on, 0], kicks[on])
        return RandomForce(
            max(motion.sizes[0], 0.0) if motion else 0.0,
            motion.deviation if motion else 0.0,
            max(found["xi"].sizes[0], 0.0) if "xi" in found else 0.0,
            profile,
            tuple((given[on, 1:] / given[on, 0]).tolist()) if given[on, 0] else (),
            tuple(coloured),
            bool(motion and motion.gain > MOST_GAIN * _LEEWAY),
            process,
        )

    return tuple(map(of_type, known.types))


def forces_beside(spec: Specification, blocks: Blocks, splines: Mapping[Slot, Spline]) -> RandomForces:
    """Those that go with kernels which were fitted to derivatives."""
    pilot = Pilot.of(spec, blocks)
    return random_forces(
        blocks, pilot, clearest(pilot, replace(pilot.builder, guess=splines)), spec.kicks or (0.0, 0.0)
    )
