"""From what was observed to states and their rates of change, by a scheme that suits the data."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lddisc.dynamics.expressions import walk
from lddisc.dynamics.state import RATE_OF, side_by_side
from lddisc.dynamics.system import System
from lddisc.dynamics.trajectories import Array, Trajectories
from lddisc.errors import InputError
from lddisc.inference import smoothing, tracks
from lddisc.inference.differences import HIGH_ORDER_WIDTH, differentiate, differentiate_with_doubt
from lddisc.inference.smoothing import Track

_WIDTHS = {"central": 3, "high_order": HIGH_ORDER_WIDTH, "given": 4, "weak": 4}
_FEWEST_SAMPLES = 3
_END_BRIDGE = 3  # frames: an agent missed at the very start or end is carried on in a straight line

# Noise counts once it makes up this share of a derivative, unless the differences still shrink as their
# order grows, which is the mark of smooth motion that is coarsely sampled.
_NOTICEABLE, _STILL_SHRINKING = 1e-3, 0.35
_ROUNDING = 1e-13
_PILOT_TRACKS = 256
_CALM_SHARE = 0.5  # with less of the pilot between entries and exits, their kinks are as good as noise
# A row whose derivative is less sure than most (at a jump of the kernel, or a close pass) counts less.
_SURE_QUANTILE, _SURE_ENOUGH = 0.9, 1e-7


@dataclass(frozen=True)
class Scheme:
    """method: given, central, high_order or weak. Each mapping is by observed variable: its noise, the
    samples between the knots that smooth it, and the error of its derivative that still counts as small.
    """

    method: str
    noise: dict[str, float] = field(default_factory=dict)
    spacing: dict[str, float] = field(default_factory=dict)
    sure: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Motion:
    """states, rates: (M, L, N, fields), NaN where unknown. weights: (M, L, N), 0 where a rate is unusable."""

    t: Array
    states: Array
    rates: Array
    weights: Array
    jumps: int = 0
    bridged: int = 0


def uses_velocity(system: System, roles: tuple[str, ...]) -> bool:
    roots = [*system.features.values(), *system.xi_force, *(node for force in system.force for node in force)]
    roots += [node for role in roles for node in system.direction(role)]
    return any(
        not node.args and isinstance(node.value, tuple) and node.value[0] == "v" for node in walk(roots)
    )


@dataclass(frozen=True)
class Observed:
    """Trajectories as tracks. Only `measured` data are searched for jumps."""

    data: Trajectories
    system: System
    needs_velocity: bool
    measured: bool

    @cached_property
    def sources(self) -> dict[str, tuple[str, int]]:
        """For each quantity that is needed, the observed one that it comes from, and which derivative."""
        layout = self.system.layout
        chains = [("x", "v", "a")[: layout.order + 1], *([("xi", "dxi")] if layout.has_xi else [])]
        found = {}
        for chain in chains:
            for k, name in enumerate(chain):
                nearest = max(n for n in range(k + 1) if getattr(self.data, chain[n]) is not None)
                found[name] = (chain[nearest], k - nearest)
        if layout.order == 2 and not self.needs_velocity and self.data.v is None and self.data.a is not None:
            del found["v"]
        return found

    @property
    def differentiated(self) -> dict[str, int]:
        return {source: order for source, order in self.sources.values() if order}

    @cached_property
    def variables(self) -> list[str]:
        return [name for name in self.system.layout.variables if getattr(self.data, name) is not None]

    @cached_property
    def seen(self) -> Array:
        """(L, tracks)"""
        shape = self.data.x.shape[:3]
        seen = np.ones(shape, dtype=bool)
        for values in (getattr(self.data, name) for name in self.variables):
            if not np.isfinite(values.sum()):
                seen &= np.isfinite(values.reshape(*shape, -1)).all(axis=-1)
        return tracks.as_tracks(seen)[..., 0]

    @cached_property
    def values(self) -> dict[str, Array]:
        values = {name: tracks.as_tracks(getattr(self.data, name)) for name, _ in self.sources.values()}
        if self.data.box:
            values["x"] = tracks.unwrapped(values["x"], self.seen, np.array(self.data.box))
        return values

    @cached_property
    def jumps(self) -> Array:
        jumps = np.zeros_like(self.seen)
        for name in ("x", "xi") if self.measured and self.differentiated else ():
            if name in self.values:
                jumps |= tracks.find_jumps(self.data.t, self.values[name], self.seen)
        return jumps

    @cached_property
    def stretches(self) -> list[tracks.Stretch]:
        return tracks.find_stretches(self.data.t, self.seen, self.jumps)

    def track(self, name: str, stretch: tracks.Stretch) -> Track:
        whole = len(stretch.seen) == len(self.data.t)
        values = self.values[name][slice(None) if whole else stretch.seen, stretch.tracks]
        return self.data.t[stretch.seen], np.ascontiguousarray(values).reshape(len(values), -1)

    def pilot(self, name: str) -> list[Track]:
        """Enough of the longest stretches to judge the noise by."""
        chosen, room = [], _PILOT_TRACKS
        for stretch in sorted(self.stretches, key=lambda stretch: -len(stretch.seen)):
            if room > 0 and len(stretch.seen) >= _FEWEST_SAMPLES:
                first, count = stretch.tracks.start, min(room, stretch.tracks.stop - stretch.tracks.start)
                chosen.append(self.track(name, replace(stretch, tracks=slice(first, first + count))))
                room -= max(count, 4)
        return chosen

    def calm(self, pilot: list[Track]) -> list[Track]:
        """Cut where any agent enters or leaves: that puts a kink in all tracks, which looks like noise."""
        times = self.data.t
        edges = {edge for stretch in self.stretches for edge in (stretch.span.start, stretch.span.stop)}
        cuts = times[sorted(edges - {0, len(times)})]
        pieces = [
            (t[part], values[part])
            for t, values in pilot
            for part in np.split(np.arange(len(t)), np.searchsorted(t, cuts))
            if len(part) > HIGH_ORDER_WIDTH
        ]
        kept, whole = (sum(values.size for _, values in own) for own in (pieces, pilot))
        return pieces if len(cuts) and kept >= _CALM_SHARE * whole else pilot


def choose_scheme(observed: Observed, method: str, if_clean: str) -> Scheme:
    """The scheme for data like these. `method` is auto, or the one that the user insists on."""
    orders = observed.differentiated
    if not orders:
        return Scheme("given")
    pilots = {name: observed.pilot(name) for name in observed.variables}
    if not pilots["x"]:
        raise InputError(
            f"No agent is seen in {_FEWEST_SAMPLES} frames close together, so the motion cannot be "
            "differentiated. Give more frames, or give the derivatives with the data."
        )
    calm = {name: observed.calm(pilots[name]) for name in orders}
    if method == "auto":
        method = "weak" if any(_is_noisy(calm[name], order) for name, order in orders.items()) else if_clean
    if method == "weak":
        fits = {name: smoothing.choose_spacing(pilot) for name, pilot in pilots.items()}
        return Scheme(
            method, {name: fit[1] for name, fit in fits.items()}, {name: fit[0] for name, fit in fits.items()}
        )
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


def _is_noisy(pilot: list[Track], order: int) -> bool:
    noise = smoothing.noise_level(pilot, 8)
    change = np.sqrt(
        np.mean(np.concatenate([np.diff(values, order, axis=0) for _, values in pilot], axis=None) ** 2)
    )
    rounding = _ROUNDING * max(np.abs(values).max() for _, values in pilot)
    return noise > max(_NOTICEABLE * change, rounding) and noise > _STILL_SHRINKING * smoothing.noise_level(
        pilot, 6
    )


def reconstruct(observed: Observed, scheme: Scheme) -> Motion:
    layout, data, t, seen = observed.system.layout, observed.data, observed.data.t, observed.seen
    needed = [*layout.variables, *(RATE_OF[name] for name in layout.variables)]
    if scheme.method == "given" and all(getattr(data, name) is not None for name in needed) and seen.all():
        rates = layout.pack(data, [RATE_OF[name] for name in layout.variables])
        if np.isfinite(rates.sum()):
            return Motion(t, layout.pack(data), rates, np.ones(data.x.shape[:3]))
    widths = {name: span.stop - span.start for name, span in layout.variables.items()}
    widths |= {RATE_OF[name]: width for name, width in widths.items()}
    # A velocity that nothing depends on is left at zero.
    found = {
        name: np.full((*seen.shape, n), np.nan if name in observed.sources else 0.0)
        for name, n in widths.items()
    }
    weights = seen.astype(float)
    for stretch in observed.stretches:
        _follow(observed, scheme, stretch, found, weights)
    states = side_by_side([found[name] for name in layout.variables])
    rates = side_by_side([found[RATE_OF[name]] for name in layout.variables])
    bridged = 0
    if not np.isfinite(states.sum() + rates.sum()):
        _carry_to_ends(t, states, rates, observed.stretches, layout.d)
        states[~np.isfinite(states.sum(axis=-1))] = np.nan
        weights[~np.isfinite(states.sum(axis=-1) + rates.sum(axis=-1))] = 0
    if not seen.all():
        bridged = int((np.isfinite(states[..., 0]) & ~seen).sum())
    M = len(observed.data.x)
    states, rates, weights = (tracks.as_runs(part, M) for part in (states, rates, weights))
    return Motion(t, states, rates, weights, int(observed.jumps.sum()), bridged)


def _follow(
    observed: Observed, scheme: Scheme, stretch: tracks.Stretch, found: dict[str, Array], weights: Array
) -> None:
    where, n = (stretch.span, stretch.tracks), len(stretch.seen)
    at = observed.data.t[stretch.span]
    smoothed = scheme.method == "weak" and n >= _FEWEST_SAMPLES
    curves = {}
    for name in observed.variables if smoothed else ():
        spacing = scheme.spacing[name]
        curves[name] = smoothing.smooth(
            *smoothing.bridged(*observed.track(name, stretch), at, spacing), spacing
        )
    if smoothed or n < _FEWEST_SAMPLES:
        weights[where] = smoothed or not observed.differentiated
    for name, (source, order) in observed.sources.items():
        shape = found[name][where].shape
        if source in curves:
            values = curves[source](at, order)
        elif not order and (n == len(at) or name not in observed.variables):
            values = observed.values[source][where]
        elif order >= n:
            continue
        elif source in scheme.sure and order == observed.differentiated[source]:
            small = max(scheme.sure[source], 1e-300)
            values, doubt = differentiate_with_doubt(
                *observed.track(source, stretch), at, order, shape[2], small
            )
            weights[where] *= small / np.hypot(small, doubt)
        else:
            values = differentiate(*observed.track(source, stretch), at, _WIDTHS[scheme.method], order)
        found[name][where] = values.reshape(shape)
        if order:
            # Rounding would give what stands still a small rate, which a fit then seems to explain.
            found[name][where][:, _still(observed.values[source][:, stretch.tracks], stretch.seen)] = 0


def _still(values: Array, frames: Array) -> Array:
    """(tracks, components): whether a value is the same in all these frames."""
    still: Array = values[frames[0]] == values[frames[-1]]
    return still & (values[frames] == values[frames[0]]).all(axis=0) if still.any() else still


def _carry_to_ends(t: Array, states: Array, rates: Array, stretches: list[tracks.Stretch], d: int) -> None:
    for stretch in stretches:
        first, last = stretch.seen[0], stretch.seen[-1]
        for edge, frames in ((first, range(first)), (last, range(last + 1, len(t)))):
            for frame in frames if len(frames) <= _END_BRIDGE else ():
                carried = states[edge, stretch.tracks].copy()
                carried[:, :d] += (t[frame] - t[edge]) * rates[edge, stretch.tracks, :d]
                known = states[frame, stretch.tracks]
                np.copyto(known, carried, where=np.isnan(known[:, :1]))
