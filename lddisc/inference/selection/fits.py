"""A candidate fit, and the rules by which one is preferred to another on held-out folds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lddisc.model.splines import Basis
from lddisc.model.trajectories import Array

_CLEAR_GAIN = 0.5  # a loss this much smaller needs no test
# Many choices are tried, so a gain must exceed its standard error over the folds, and what this many
# coefficients would gain by chance.
_CLEAR_ERRORS, _CLEAR_COEFFICIENTS = 1.0, 4.0
_MUCH_SMALLER, _NOISY_POWER = 0.7, 10.0
_COSTLY = 250  # coefficients, from which a round takes seconds
_PATIENCE = 3  # rounds without a gain: by symmetry, the knot that helps may be two splits away
_HEAD_START, _LEFT_BEHIND = 2, 30.0  # after so many rounds, a form with this many times the loss drops out


@dataclass(frozen=True)
class Fit:
    bases: tuple[Basis, ...]
    coefficients: Array
    level: int  # which of the penalties
    penalties: tuple[float, ...]
    losses: Array
    exact: bool
    chance: float = 0.0  # the loss that one coefficient removes by fitting noise

    @property
    def loss(self) -> float:
        return float(self.losses.sum())

    def beats(self, other: "Fit", price: float = 0.0) -> bool:
        """`price` is a further loss that each added coefficient must remove."""
        owed = price * max(len(self.coefficients) - len(other.coefficients), 0) / len(self.losses)
        return clearly_better(self.losses + owed, other.losses, min(self.chance, other.chance))

    @property
    def complexity(self) -> tuple[int, int]:
        return len(self.coefficients), sum(basis.power for basis in self.bases)


def clearly_better(losses: Array, than: Array, chance: float = 0.0) -> bool:
    gains = than - losses
    spread = gains.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else np.inf
    significant = gains.mean() > _CLEAR_ERRORS * spread and gains.sum() > _CLEAR_COEFFICIENTS * chance
    return bool(significant or losses.sum() < _CLEAR_GAIN * than.sum())


def simplest_good(fits: Iterable[Fit]) -> Fit:
    ranked = sorted(fits, key=lambda fit: fit.complexity)
    best = min(ranked, key=lambda fit: fit.loss)
    return next(fit for fit in ranked if fit.exact or not best.beats(fit))


def earns_power(fit: Fit, plain: Fit, noisy: bool) -> bool:
    """r^-p is extrapolated towards 0, so a slight gain, as a bounded kernel may show, is not enough."""
    if noisy:  # the bases are then so small that their sizes say little
        return clearly_better(fit.losses, plain.losses, _NOISY_POWER * plain.chance)
    size = len(fit.coefficients) / len(plain.coefficients)
    return fit.loss < _CLEAR_GAIN * plain.loss or size < _MUCH_SMALLER or (size <= 1 and fit.beats(plain))


@dataclass(eq=False)
class Racer:
    """One form as it grows round by round."""

    degree: int
    latest: Fit
    best: Fit
    idle: int = 0
    price: float = 0.0

    def record(self, grown: Fit | None) -> None:
        if grown is None:
            self.idle = _PATIENCE
        elif grown.exact or grown.beats(self.best, self.price):
            self.latest, self.best, self.idle = grown, grown, 0
        else:
            self.latest, self.idle = grown, self.idle + 1

    @property
    def done(self) -> bool:
        return self.best.exact or self.idle >= _PATIENCE

    def beaten(self, round_: int, leader: float, rivals: Sequence["Racer"]) -> bool:
        """Far behind, or matched by a simpler rival. A higher degree gets longer to show its worth."""
        size = len(self.best.coefficients)
        if size > _COSTLY and any(
            len(rival.best.coefficients) < _MUCH_SMALLER * size
            and rival.best.loss < _CLEAR_GAIN * self.best.loss
            for rival in rivals
        ):
            return True
        return (round_ >= _HEAD_START and self.best.loss > _LEFT_BEHIND * leader) or any(
            round_ >= (2 if rival.degree == self.degree else 4) * _HEAD_START
            and rival.best.complexity < self.best.complexity
            and not self.best.beats(rival.best)
            and rival.degree <= self.degree
            for rival in rivals
        )
