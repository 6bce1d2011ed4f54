"""`basis: auto`: chooses knots, degree, a singular factor and a penalty by their error on held-out folds.

Each form (a degree and the powers r^-p) starts from one cell. In every round all cells are split on trial,
a score test ranks the new knots, and validation decides how many to keep. Bisection grades the knots towards
a singularity and closes in on a jump. The forms race, and the simplest that is not clearly worse wins.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce

import numpy as np

from lddisc.dynamics.splines import Axis, Basis, Spline
from lddisc.dynamics.system import FORCE
from lddisc.dynamics.trajectories import Array
from lddisc.inference.equations import Equations, axis_embedding, embedding, solve, splines_of
from lddisc.inference.rows import Rows

_DEGREES = (1, 3, 5)
_MOST_POWER = 16
PROBE_QUANTILES = (0.1, 0.5)  # the knots on which the powers are compared
_SHORT_RANGE_QUANTILES = (0.005, 0.03, 0.15)  # bisection would give up before it found a short, weak force
_FEWEST_IN_CELL = 12
_MOST_SIZE = (200, 500)  # of one kernel's basis, in r and in (r, s)
_MOST_ROUNDS, _PATIENCE = 30, 3
_HEAD_START, _LEFT_BEHIND = 2, 30.0  # after so many rounds, a form with this many times the loss drops out
_MARKED_SHARES = (0.5, 0.15, 0.03)  # of the best knot's gain: each gives one candidate
_PENALTIES = tuple(10.0**k for k in range(-24, 1, 2))
FIRST_PENALTY = 6
_CLEAR_GAIN = 0.5  # a loss this much smaller needs no test
# Many choices are tried, so a gain must exceed its standard error over the folds, and what this many
# coefficients would gain by chance.
_CLEAR_ERRORS, _CLEAR_COEFFICIENTS = 1.0, 4.0
_MUCH_SMALLER = 0.7
_SLIGHT = 1 - 1e-6
# Refining stops at a misfit of this share of the weakest kernel's pull, or at rounding error.
_GOOD_ENOUGH, _ROUNDING, _CANCELLATION = 1e-7, 1e-14, 1e-11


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

    def beats(self, other: "Fit") -> bool:
        return clearly_better(self.losses, other.losses, min(self.chance, other.chance))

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


def _earns_power(fit: Fit, plain: Fit) -> bool:
    """r^-p is extrapolated towards 0, so a slight gain, as a bounded kernel may show, is not enough."""
    size = len(fit.coefficients) / len(plain.coefficients)
    return fit.loss < _CLEAR_GAIN * plain.loss or size < _MUCH_SMALLER or (size <= 1 and fit.beats(plain))


@dataclass(eq=False)
class _Racer:
    degree: int
    latest: Fit
    best: Fit
    idle: int = 0

    def record(self, grown: Fit | None) -> None:
        if grown is None:
            self.idle = _PATIENCE
        elif grown.exact or grown.beats(self.best):
            self.latest, self.best, self.idle = grown, grown, 0
        else:
            self.latest, self.idle = grown, self.idle + 1

    @property
    def done(self) -> bool:
        return self.best.exact or self.idle >= _PATIENCE

    def beaten(self, round_: int, leader: float, rivals: Sequence["_Racer"]) -> bool:
        """Far behind, or matched by a simpler rival. A higher degree gets longer to show its worth."""
        return (round_ >= _HEAD_START and self.best.loss > _LEFT_BEHIND * leader) or any(
            round_ >= (2 if rival.degree == self.degree else 4) * _HEAD_START
            and rival.best.complexity < self.best.complexity
            and not self.best.beats(rival.best)
            and rival.degree <= self.degree
            for rival in rivals
        )


Assembler = Callable[[Sequence[Basis], Array | None], Equations]


def sorted_points(chunks: Iterable[tuple[Rows, int]], axes: int) -> list[Array]:
    """r, and s, of the pairs that count in these terms of these rows."""
    points = [rows.points[:axes, rows.term(k)][:, rows.direction[0, rows.term(k)] != 0] for rows, k in chunks]
    return list(np.sort(np.concatenate(points, axis=1)))


@dataclass(frozen=True)
class Selector:
    """Chooses the bases of one problem. Those with a `fixed` penalty are the user's, and are left alone.

    `assemble` gives the equations of a sample of the data, and `samples` each kernel's sorted points in it.
    """

    assemble: Assembler
    samples: Sequence[Sequence[Array]]
    start: Sequence[Basis]
    fixed: Sequence[float | None]
    alike: int = 1  # how many of the points say no more than one

    @cached_property
    def free(self) -> list[int]:
        return [k for k, penalty in enumerate(self.fixed) if penalty is None]

    @cached_property
    def size(self) -> float:
        """The squared norm of what is to be explained."""
        return float(self.assemble(self.start, None).total[-1, -1])

    def choose(self, families: Sequence[str]) -> Fit:
        """Kernels of one family share their power."""
        powers = self._probe_powers(families)
        racing, finished = [], []
        none = (0,) * len(powers)
        forms = [(degree, own, ()) for own in dict.fromkeys([powers, none]) for degree in _DEGREES]
        for degree, own, quantiles in [*forms, (1, none, _SHORT_RANGE_QUANTILES)]:
            fit = self._first_fit(self.form(degree, own, quantiles))
            if fit.exact:
                return fit
            racing.append(_Racer(degree, fit, fit))
        for round_ in range(_MOST_ROUNDS):
            for racer in racing:
                racer.record(self._grow(racer.latest))
            finished += [racer.best for racer in racing if racer.done]
            leader = min(fit.loss for fit in [*finished, *(racer.best for racer in racing)])
            racing = [
                racer for racer in racing if not racer.done and not racer.beaten(round_, leader, racing)
            ]
            if not racing or any(fit.exact for fit in finished):
                break
        fits = [*finished, *(racer.best for racer in racing)]
        plain = [fit for fit in fits if not any(fit.bases[k].power for k in self.free)]
        return simplest_good(
            plain + [fit for fit in fits if not plain or _earns_power(fit, simplest_good(plain))]
        )

    def form(self, degree: int, powers: Sequence[int], quantiles: Sequence[float] = ()) -> tuple[Basis, ...]:
        bases = list(self.start)
        for k in self.free:
            axes = []
            for a, axis in enumerate(bases[k].axes):
                sample = self.samples[k][a]
                shares = [q for q in quantiles if q * len(sample) >= _FEWEST_IN_CELL * self.alike]
                inner = sample[(np.array(shares) * len(sample)).astype(int)]
                axes.append(Axis(np.union1d(axis.edges, axis.clip(inner)), degree))
            bases[k] = Basis(tuple(axes), powers[k])
        return tuple(bases)

    def _probe_powers(self, families: Sequence[str]) -> tuple[int, ...]:
        def probe(powers: tuple[int, ...]) -> Fit:
            return self._first_fit(self.form(3, powers, PROBE_QUANTILES))

        powers = (0,) * len(self.start)
        best = probe(powers)
        for family in dict.fromkeys(families[k] for k in self.free):
            own = [k for k in self.free if families[k] == family and self.start[k].axes[0].edges[0] > 0]
            # A propulsion is at most constant at low speed: it never grows without bound.
            for p in range(1, 2 if family == FORCE else _MOST_POWER + 1):
                if not own or best.exact or p > powers[own[0]] + 2:
                    break
                tried = tuple(p if k in own else old for k, old in enumerate(powers))
                fit = probe(tried)
                if fit.beats(best):
                    powers, best = tried, fit
        return powers

    def _first_fit(self, bases: tuple[Basis, ...]) -> Fit:
        fit = self.fit(self.assemble(bases, None), FIRST_PENALTY, tune=True)
        if fit.loss < _CANCELLATION * self.size:
            fit = self.fit(self.assemble(bases, fit.coefficients), fit.level, tune=True)
        return fit

    def penalties(self, level: int) -> tuple[float, ...]:
        return tuple(_PENALTIES[level] if penalty is None else penalty for penalty in self.fixed)

    def fit(self, equations: Equations, level: int, tune: bool = False) -> Fit:
        held_out = cache(lambda level: equations.held_out(self.penalties(level)))
        if tune:
            # The most smoothing that does no clear harm: validation is blind to what only one fold has seen.
            best = level
            for step in (-1, 1):
                while (
                    0 <= best + step < len(_PENALTIES)
                    and held_out(best + step).sum() < _SLIGHT * held_out(best).sum()
                ):
                    best += step
            level = best
            while level + 1 < len(_PENALTIES) and not clearly_better(held_out(best), held_out(level + 1)):
                level += 1
        losses = held_out(level)
        c = equations.solution(self.penalties(level))
        weakest = min(c[span] @ equations.total[span, span] @ c[span] for span in equations.spans)
        # Each coefficient lowers the loss on the data that it saw by as much as it raises it on the others.
        chance = max(losses.sum() - equations.losses(c).sum(), 0) / (2 * len(c))
        exact = losses.sum() <= max(_GOOD_ENOUGH**2 * weakest, _ROUNDING**2 * self.size)
        return Fit(equations.bases, c, level, self.penalties(level), losses, bool(exact), chance)

    def finer(self, bases: Sequence[Basis]) -> tuple[Basis, ...]:
        """The bases with every cell split that holds enough data."""
        finer = list(bases)
        for k in self.free:
            axes = (
                _split_cells(axis, self.samples[k][a], _FEWEST_IN_CELL * self.alike)
                for a, axis in enumerate(bases[k].axes)
            )
            finer[k] = replace(bases[k], axes=tuple(axes))
        return tuple(finer)

    def finer_equations(self, fit: Fit) -> Equations:
        finer = self.finer(fit.bases)
        return self.assemble(finer, embedding(fit.bases, finer) @ fit.coefficients)

    def _grow(self, fit: Fit) -> Fit | None:
        return self._grown_within(self.finer_equations(fit), fit)

    def bias(self, fine: Equations, fit: Fit) -> list[Spline]:
        """What the finer bases would change: an estimate of the error that is left by the choice of knots."""
        change = fine.solution(fit.penalties) - embedding(fit.bases, fine.bases) @ fit.coefficients
        return splines_of(fine.bases, change)

    def within(self, fine: Equations, fit: Fit, bases: Sequence[Basis]) -> Equations:
        """The equations on bases between those of `fit` and those of `fine`."""
        return fine.within(
            bases, embedding(bases, fine.bases), embedding(fit.bases, bases) @ fit.coefficients
        )

    def refit(self, fine: Equations, fit: Fit, bases: Sequence[Basis], tune: bool = False) -> Fit:
        return self.fit(self.within(fine, fit, bases), fit.level, tune)

    def best_within(self, fine: Equations, start: Fit) -> Fit:
        """The best fit that can be grown from `start` without leaving the bases of `fine`."""
        first = self.refit(fine, start, start.bases, tune=True)
        racer = _Racer(0, first, first)
        while not racer.done:
            racer.record(self._grown_within(fine, racer.latest))
        return racer.best

    def _grown_within(self, fine: Equations, fit: Fit) -> Fit | None:
        gains = _knot_gains(fine, fit)
        top = max((gain.max() for _, gain in gains.values()), default=0)
        candidates = {}
        for share in _MARKED_SHARES if top > 0 else ():
            bases = list(fit.bases)
            for (k, a), (knots, gain) in gains.items():
                axes = list(bases[k].axes)
                axes[a] = replace(axes[a], edges=np.union1d(axes[a].edges, knots[gain >= share * top]))
                bases[k] = replace(bases[k], axes=tuple(axes))
            if all(bases[k].size <= _MOST_SIZE[len(bases[k].axes) - 1] for k in self.free):
                candidates[sum(basis.size for basis in bases)] = bases
        if len(candidates) > 1:
            best = simplest_good(self.refit(fine, fit, bases) for bases in candidates.values())
            return self.refit(fine, fit, best.bases, tune=True)
        return next((self.refit(fine, fit, bases, tune=True) for bases in candidates.values()), None)


def _split_cells(axis: Axis, sample: Array, fewest: int) -> Axis:
    """Split at the middle, or at the median where one half would be nearly empty."""
    if not len(sample):
        return axis
    low, high = axis.edges[:-1], axis.edges[1:]
    first, end = np.searchsorted(sample, low), np.searchsorted(sample, high)

    def fair(knots: Array) -> Array:
        below, above = (
            np.searchsorted(sample, knots) - first,
            end - np.searchsorted(sample, knots, side="right"),
        )
        room = np.minimum(knots - low, high - knots) > 1e-7 * (axis.edges[-1] - axis.edges[0])
        return (np.minimum(below, above) >= fewest) & room

    middles = (low + high) / 2
    knots = np.where(fair(middles), middles, sample[np.minimum((first + end) // 2, len(sample) - 1)])
    return replace(axis, edges=np.union1d(axis.edges, knots[fair(knots)]))


def _knot_gains(fine: Equations, fit: Fit) -> dict[tuple[int, int], tuple[Array, Array]]:
    """For each kernel and axis, the new knots and how much of the misfit each would remove alone."""
    embed = embedding(fit.bases, fine.bases)
    A = fine.total[:-1, :-1] + fine.penalty(fit.penalties)
    residual = fine.total[:-1, -1] + fine.total[:-1, :-1] @ (fine.base - embed @ fit.coefficients)
    shared = A @ embed
    explained = solve(embed.T @ shared, shared.T)
    residual = residual - explained.T @ (embed.T @ residual)
    gains = {}
    for k, (old, new, span) in enumerate(zip(fit.bases, fine.bases, fine.spans, strict=True)):
        left = A[span, span] - shared[span] @ explained[:, span]
        left += np.diag(1e-10 * np.diagonal(A)[span] + 1e-300)
        factors = list(map(axis_embedding, old.axes, new.axes))
        for a, axis in enumerate(new.axes):
            added = np.flatnonzero(~np.isin(axis.edges, old.axes[a].edges))
            scores = []
            for index in added:
                # The finer basis function that is centred on the knot, times all those of the other axis.
                centred = np.eye(axis.size)[:, [index + axis.degree // 2]]
                detail = reduce(np.kron, [*factors[:a], centred, *factors[a + 1 :]])
                pull = detail.T @ residual[span]
                scores.append(pull @ solve(detail.T @ left @ detail, pull) / len(pull))
            if scores:
                gains[k, a] = (axis.edges[added], np.array(scores))
    return gains
