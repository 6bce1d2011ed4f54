"""Whether what a first-order model leaves of the velocities is a memory of the motion."""

from collections.abc import Mapping

import numpy as np

from lddisc.inference.blocks import Block
from lddisc.inference.checks.sample import whole_frames
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot
from lddisc.simulation.evaluator import rates_of

_SHORTEST = 4  # frames: blur and a tracker's filter tie closer steps together
_PERSISTS = 0.15  # a correlation; smoothing leaves up to half of that in a random walk
_MOST_PAIRS = 4e6


def lasting_share(builder: RowBuilder, block: Block, splines: Mapping[Slot, Spline]) -> float:
    """Of the variance of the rates: the part that the model leaves and that outlasts the noise."""
    known, (M, L, N) = builder.known, block.data.x.shape[:3]
    motion, span = whole_frames(builder.motion(block)), known.layout.variables[known.layout.driven]
    lag = min(max(builder.window(L) // 2, _SHORTEST), max(L // 3, 1))
    present = np.isfinite(block.data.x[..., 0]).mean() * N
    stride = max(round(M * L * present * min(present, 64 if known.cutoff else N) / _MOST_PAIRS), 1)
    first = np.arange(0, L - lag, stride)
    usable = (motion.weights[:, first] > 0) & (motion.weights[:, first + lag] > 0)
    usable &= ~known.is_replayed(block.group)
    if not usable.any():
        return 0.0
    model = rates_of(known.with_splines(splines), block.group)
    rates, left = [], []
    for frames in (first, first + lag):
        rates.append(motion.rates[:, frames][..., span][usable])
        left.append(rates[-1] - model(motion.states[:, frames])[..., span][usable])
    # A few wild points, such as a tracker's mistakes, must not decide.
    sizes = np.sum(np.square(left), axis=(0, 2))
    a, b = (own[sizes <= np.quantile(sizes, 0.99)] for own in left)
    lasting, size = np.mean(a * b), np.sqrt(np.mean(a**2) * np.mean(b**2))
    return float(lasting / max(rates[0].var(axis=0).mean(), size)) if lasting > _PERSISTS * size else 0.0
