"""Which derivative of the paths the random forces act on, whatever the model.

Third differences over a lag grow with it: their squares as the lag in a random walk, as its cube under a
random acceleration, and as its sixth power in smooth motion. Noise adds the same at every lag.
"""

import numpy as np

from lddisc.inference.motion.observed import Observed
from lddisc.model.trajectories import Array

# The bounds on the growth for each doubling of the lag, about 2 and 8, by the order that it shows.
_GROWTHS = {1: (1.3, 3.0), 2: (4.5, 16.0)}
_CLEAR = 1.4  # from one lag to the next: less is mostly noise
_FEWEST, _MOST, _KEPT = 800, 50_000, 0.9  # differences; the share of them that cannot be a tracker's faults
_EVEN = 0.01


def order_of_chance(observed: Observed, t: Array) -> int | None:
    """None if the paths are smooth, or do not say."""
    sizes: list[float] = []
    for k in range(len(t).bit_length()):
        if not (size := _third_differences(observed.values["x"], t, 2**k)):
            break
        sizes.append(size)
        if len(sizes) > 2 and sizes[-2] > _CLEAR * sizes[-3]:
            growth = (sizes[-1] - sizes[-2]) / (sizes[-2] - sizes[-3])
            return next((order for order, (low, high) in _GROWTHS.items() if low < growth < high), None)
    return None


def _third_differences(x: Array, t: Array, lag: int) -> float:
    """Their trimmed mean square, or 0 if there are too few."""
    starts = np.arange(0, len(t) - 3 * lag, max(x.size // _MOST, 1))
    frames = starts + lag * np.arange(4)[:, None]
    steps = np.diff(t[frames], axis=0)
    frames = frames[:, np.ptp(steps, axis=0) < _EVEN * steps[0]]
    squares = np.sort(np.diff(x[frames], 3, axis=0) ** 2, axis=None)
    count = np.isfinite(squares).sum()
    return float(squares[: int(_KEPT * count)].mean()) if count >= _FEWEST else 0.0
