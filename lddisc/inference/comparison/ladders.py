"""The delays, and the radii of a mean, that are worth trying on a sample."""

import numpy as np

from lddisc.inference.comparison.sample import Sample
from lddisc.inference.motion.langevin import Langevin
from lddisc.model.digits import roundest

_DELAYS, _LONGEST_DELAY = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64), 1 / 6
_SMALLEST_RADIUS, _RADIUS_STEP = 0.03, 0.03  # of the largest, and of each


def longest_delay(sample: Sample) -> float:
    """A share of a usual track."""
    frame, track = sample.labels.frame, np.unique(sample.labels.track, return_inverse=True)[1]
    last, first = np.zeros(track.max() + 1), np.full(track.max() + 1, np.inf)
    np.maximum.at(last, track, frame)
    np.minimum.at(first, track, frame)
    return float(sample.interval * _LONGEST_DELAY * np.median((last - first + sample.reach)[track]))


def delays_for(sample: Sample) -> list[float]:
    """From half a frame, or a quarter of a step, up to the longest. And the model's own."""
    delays = sample.interval * np.array(_DELAYS) * max(sample.scheme.frames / 2, 1)
    return sorted({*delays[delays <= longest_delay(sample) * (1 + 1e-9)].tolist(), *sample.known.delays})


def lags_of_errors(sample: Sample) -> list[float]:
    """The times over which an agent's residuals may be related: any, unless the scheme models them."""
    if not isinstance(scheme := sample.scheme, Langevin):
        return delays_for(sample)
    return [sample.interval * frames for frames in range(scheme.frames, scheme.memory, scheme.frames)]


def radii_for(sample: Sample) -> list[float]:
    """Round ones, from the usual distance to the nearest neighbour to the size of the group."""
    gaps, box, places = sample.neighbours[0][:, 0], sample.parts[0].group.box or (), sample.places
    moment = np.unique(sample.labels.moment, return_inverse=True)[1]
    centres = np.array([np.bincount(moment, own) / np.bincount(moment) for own in places.T]).T
    size = 2 * np.sqrt(np.mean(np.sum((places - centres[moment]) ** 2, axis=1)))
    high = min([size, sample.known.cutoff or np.inf, *(own / 2 for own in box if own)])
    if not (np.isfinite(gaps).any() and high > 0):
        return []
    low = max(np.median(gaps[np.isfinite(gaps)]), _SMALLEST_RADIUS * high)
    each = np.exp(np.arange(np.log(low), np.log(high), _RADIUS_STEP)).tolist()
    return sorted({roundest(own, _RADIUS_STEP / 2) for own in each})
