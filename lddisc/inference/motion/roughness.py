"""Which derivative of the paths the random forces act on, whatever the model.

Third differences over a lag grow with it: their squares as the lag in a random walk, as its cube under a
random acceleration, and as its sixth power in smooth motion. Noise adds the same at every lag.
"""

from itertools import takewhile

import numpy as np

from lddisc.inference.motion.observed import Observed
from lddisc.model.trajectories import Array

# The bounds on the growth for each doubling of the lag, which is about 2 and 8.
_WALK, _INERTIAL = (1.3, 3.0), (4.5, 16.0)
_CLEAR = 1.4  # from one lag to the next: less is mostly noise
_FEWEST, _MOST, _KEPT = 800, 50_000, 0.9  # differences; the share of them that cannot be a tracker's faults
_EVEN = 0.01


def order_of_roughness(observed: Observed) -> int | None:
    """1 for a random walk, 2 for a random acceleration, and None if the paths are smooth or do not say."""
    t = observed.data.t
    each = (_third_differences(observed.values["x"], t, 2**k) for k in range(len(t).bit_length()))
    sizes = np.array(list(takewhile(bool, each)))
    (clear,) = np.nonzero(sizes[1:-1] > _CLEAR * sizes[:-2])
    if not clear.size:
        return None
    rises = np.diff(sizes[clear[0] :])
    growths = rises[1:][rises[:-1] > 0] / rises[:-1][rises[:-1] > 0]
    if _INERTIAL[0] < growths[0] < _INERTIAL[1]:
        return 2
    # Errors of measurement with a long memory are as rough as a walk, until the smooth motion outgrows them.
    return 1 if _WALK[0] < growths[0] < _WALK[1] and growths.max() < _INERTIAL[0] else None


def _third_differences(x: Array, t: Array, lag: int) -> float:
    """Their trimmed mean square, or 0 if there are too few."""
    starts = np.arange(0, len(t) - 3 * lag, max(x.size // _MOST, 1))
    frames = starts + lag * np.arange(4)[:, None]
    steps = np.diff(t[frames], axis=0)
    frames = frames[:, np.ptp(steps, axis=0) < _EVEN * steps[0]]
    squares = np.sort(np.diff(x[frames], 3, axis=0) ** 2, axis=None)
    count = np.isfinite(squares).sum()
    return float(squares[: int(_KEPT * count)].mean()) if count >= _FEWEST else 0.0
