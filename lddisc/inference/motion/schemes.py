"""Chooses how to differentiate: by how noisy the data are."""

from dataclasses import dataclass, field, replace

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.motion import smoothing
from lddisc.inference.motion.covariances import LONGEST_MEMORY, Covariance
from lddisc.inference.motion.differences import differentiate_with_doubt
from lddisc.inference.motion.observed import FEWEST_SAMPLES, Observed
from lddisc.inference.motion.smoothing import Track
from lddisc.model.trajectories import Array

# Noise counts once it makes up this share of a derivative, unless the differences still shrink as their
# order grows, which is the mark of smooth motion that is coarsely sampled.
_NOTICEABLE, _STILL_SHRINKING = 1e-3, 0.35
_ROUNDING = 1e-13
# A row whose derivative is less sure than most (at a jump of the kernel, or a close pass) counts less.
_SURE_QUANTILE, _SURE_ENOUGH = 0.9, 1e-7


@dataclass(frozen=True)
class Profile:
    """D along and across the heading at these speeds, over its mean."""

    speeds: tuple[float, ...]
    along: tuple[float, ...]
    across: tuple[float, ...]

    def at(self, speeds: Array) -> Array:
        return np.array([np.interp(speeds, self.speeds, own) for own in (self.along, self.across)])


@dataclass(frozen=True)
class Chance:
    """How tracks become rows under random forces.

    `covariances` are by variable, and by type where that has enough steps. A `forward` fit predicts each step
    from the one before, with no filter.
    """

    frames: int  # in a sample
    covariances: dict[str, tuple[Covariance | None, ...]] = field(default_factory=dict)
    profiles: tuple[Profile | None, ...] = ()  # by type, where noise makes them matter to the fit
    rows: int = LONGEST_MEMORY  # the longest memory that a covariance may have
    forward: bool = False
    fine: "Chance | None" = None  # beside a forward fit, the shorter samples that show the present best
    drift: tuple[float, ...] = ()  # its mean velocity, if all agents share one
    blind: float = 0.0  # a step that starts this close to a neighbour is left out
    from_velocities: bool = False  # which were measured
    is_flat: bool = False  # whether an axis never changes

    @property
    def found(self) -> list[Covariance]:
        return [own for by_type in self.covariances.values() for own in by_type if own]

    @property
    def memory(self) -> int:
        """The frames over which errors of measurement distort a displacement."""
        return self.frames * max((len(own.sizes) for own in self.found), default=1)

    def order_of(self, name: str) -> int:
        """Of the differences that give this variable's rate."""
        return 2 if name == "v" and not (self.from_velocities or self.forward) else 1

    def table(self, name: str, types: int) -> tuple[Array, Array]:
        """By type: the sizes of the shapes, and the rows to start up. The unknown is taken to be white."""
        known = {on: own for on, own in enumerate(self.covariances.get(name, ())) if own}
        sizes = np.zeros(
            (types, max((len(own.sizes) for own in known.values()), default=self.order_of(name)))
        )
        sizes[:, 0] = max((abs(own.sizes[0]) for own in known.values()), default=1.0)
        start_up = np.full(types, self.order_of(name) - 1)
        for on, own in known.items():
            sizes[on, : len(own.sizes)], start_up[on] = own.sizes, own.start_up
        return sizes, start_up


@dataclass(frozen=True)
class Scheme:
    """method: given, central, high_order, weak or random. Each mapping is by observed variable: its noise,
    the samples between the knots that smooth it, and the error of its derivative that still counts as small.
    """

    method: str
    noise: dict[str, float] = field(default_factory=dict)
    spacing: dict[str, float] = field(default_factory=dict)
    sure: dict[str, float] = field(default_factory=dict)
    chance: Chance | None = None
    is_lowered: bool = False  # differences of the next lower order stand in for those of high order
    track_length: int | None = None  # in frames: that of a usual track, where they are smoothed

    @property
    def rival(self) -> "Scheme | None":
        """Another way to differentiate the same data, with other errors."""
        return {
            "central": Scheme("high_order"),
            "high_order": replace(self, is_lowered=True),
            "weak": replace(self, spacing={name: 2 * own for name, own in self.spacing.items()}),
        }.get(self.method)


def choose_scheme(observed: Observed, method: str, if_clean: str) -> Scheme:
    """The scheme for data like these. `method` is auto, or the one that the user insists on."""
    orders = observed.differentiated
    if not orders:
        return Scheme("given")
    pilots = {name: observed.pilot(name) for name in observed.variables}
    if not pilots["x"]:
        raise InputError(
            f"No agent is seen in {FEWEST_SAMPLES} frames close together, so the motion cannot be "
            "differentiated. Give more frames, or give the derivatives with the data."
        )
    calm = {name: observed.calm(pilots[name]) for name in orders}
    if method == "auto":
        noisy = (_is_noisy(calm[name], order, observed.rounding(name)) for name, order in orders.items())
        method = "weak" if any(noisy) else if_clean
    if method == "weak":
        fits = {
            name: smoothing.choose_spacing(pilot, observed.rounding(name)) for name, pilot in pilots.items()
        }
        noise, spacing = ({name: fit[k] for name, fit in fits.items()} for k in (1, 0))
        return Scheme(method, noise, spacing, track_length=round(observed.usual_length))
    if method == "central":
        return Scheme(method)
    sure = {}
    for name, order in orders.items():
        width = observed.values[name].shape[2]
        rates, doubts = zip(
            *(differentiate_with_doubt(t, x, t, order, width) for t, x in calm[name]), strict=True
        )
        size = np.sqrt(np.mean(np.concatenate(rates, axis=None) ** 2))
        sure[name] = float(
            max(np.quantile(np.concatenate(doubts, axis=None), _SURE_QUANTILE), _SURE_ENOUGH * size)
        )
    return Scheme(method, sure=sure)


def _is_noisy(pilot: list[Track], order: int, least: float) -> bool:
    noise = max(smoothing.noise_level(pilot, 8), least)
    change = np.sqrt(
        np.mean(np.concatenate([np.diff(values, order, axis=0) for _, values in pilot], axis=None) ** 2)
    )
    rounding = _ROUNDING * max(np.abs(values).max() for _, values in pilot)
    return noise > max(_NOTICEABLE * change, rounding) and noise > _STILL_SHRINKING * smoothing.noise_level(
        pilot, 6
    )
