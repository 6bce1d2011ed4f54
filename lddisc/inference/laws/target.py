"""The learned kernel as something to fit: its points, and how far a formula may stray at each."""

from dataclasses import dataclass

import numpy as np

# Rounding in the normal equations leaves errors near this, however narrow the band of exact data is.
RELATIVE_FLOOR = 1e-7
# A band is less sure of where the error lies than of its size, so no point is trusted much beyond the rest.
# This is a share of the mean band; the root mean square would be ruled by the wide band at a jump.
SHARED_BAND = 0.5
# A jump is a rise within RAMP_POINTS either side of a point that is JUMP_CONTRAST times the rise around it.
RAMP_POINTS = 3
JUMP_CONTRAST = 10


@dataclass(frozen=True)
class Target:
    """Points sorted by r. A formula's *distance* is |precision * (formula - value)|: 1 is the band's edge."""

    r: np.ndarray
    s: np.ndarray | None
    value: np.ndarray
    weight: np.ndarray
    precision: np.ndarray
    tolerance: float

    @property
    def scaled_value(self) -> np.ndarray:
        return self.precision * self.value

    def distance(self, values: np.ndarray) -> float:
        return float(np.linalg.norm(self.precision * (values - self.value)))

    def misfit(self, values: np.ndarray) -> float:
        """The relative L2(rho) distance from the learned kernel."""
        return float(np.sqrt(self.weight @ (values - self.value) ** 2 / (self.weight @ self.value**2)))

    def thinned(self, count: int) -> "Target":
        """About `count` points, reweighted so that smooth functions keep their distances."""
        if len(self.r) <= count:
            return self
        shares = [np.ones_like(self.r), self.precision**2, self.scaled_value**2]
        chance = np.minimum(count * np.mean([share / share.sum() for share in shares], axis=0), 1)
        kept = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
        return Target(
            self.r[kept],
            None if self.s is None else self.s[kept],
            self.value[kept],
            self.weight[kept] / chance[kept],
            self.precision[kept] / np.sqrt(chance[kept]),
            self.tolerance,
        )


def make_target(
    r: np.ndarray, s: np.ndarray | None, value: np.ndarray, weight: np.ndarray, uncertainty: np.ndarray
) -> Target | None:
    """Keep the points that say something; None if the kernel is zero on all of them."""
    columns = [r, value, weight, uncertainty] + ([] if s is None else [s])
    if np.ndim(r) != 1 or any(np.shape(column) != np.shape(r) for column in columns):
        raise ValueError("r, s, value, weight and uncertainty must be 1-D arrays of one length")
    table = np.array(columns, dtype=float)
    table = table[:, np.isfinite(table).all(axis=0) & (table[0] > 0) & (table[2] > 0)]
    # Equal distances come in a scrambled order, or thinning a grid in (r, s) could keep only one s.
    scramble = np.random.default_rng(0).random(table.shape[1])
    r, value, weight, uncertainty, *feature = table[:, np.lexsort((scramble, table[0]))]
    if not value.any():
        return None
    weight = weight / weight.sum()
    band = np.hypot(uncertainty, RELATIVE_FLOOR * value)
    if s is None:
        band = np.maximum(band, _ramp_error(value))
    precision = np.sqrt(weight) / np.hypot(band, SHARED_BAND * (weight @ band))
    tolerance = float(np.sqrt(weight @ band**2 / (weight @ value**2)))
    # Harmonics of an s that never varies would only be disguised constants.
    s = feature[0] if feature and np.ptp(feature[0]) > 0 else None
    return Target(r, s, value, weight, precision, tolerance)


def _ramp_error(value: np.ndarray) -> np.ndarray:
    """Inside a jump, the way to the nearer side: a spline's ramp is a bias that its band may not cover."""
    padded = np.pad(value, 3 * RAMP_POINTS, constant_values=np.nan)
    far_left, left, right, far_right = (padded[k * RAMP_POINTS :][: len(value)] for k in (0, 2, 4, 6))
    jump = abs(right - left) > JUMP_CONTRAST * (abs(left - far_left) + abs(far_right - right))
    return np.where(jump, np.minimum(abs(value - left), abs(value - right)), 0)
