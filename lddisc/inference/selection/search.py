"""`basis: auto`: chooses knots, degree, a singular factor and a penalty by their error on held-out folds.

Each form (a degree and the powers r^-p) starts from one cell. In every round all cells are split on trial,
a score test ranks the new knots, and validation decides how many to keep. Bisection grades the knots towards
a singularity and closes in on a jump. The forms race, and the simplest that is not clearly worse wins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from lddisc.inference.regression.equations import Equations, embedding, splines_of
from lddisc.inference.selection.fits import Fit, Racer, clearly_better, earns_power, simplest_good
from lddisc.inference.selection.knots import envelope, knot_gains, split_cells
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.system import FORCE
from lddisc.model.trajectories import Array

_DEGREES = (1, 3, 5)
_MOST_POWER = 16
PROBE_QUANTILES = (0.1, 0.5)  # the knots on which the powers are compared
_SHORT_RANGE_QUANTILES = (0.005, 0.03, 0.15)  # bisection would give up before it found a short, weak force
_FEWEST_IN_CELL = 12
_MOST_SIZE = (200, 500)  # of one kernel's basis, in r and in (r, s)
_MOST_ROUNDS = 30
_MARKED_SHARES = (0.5, 0.15, 0.03)  # of the best knot's gain: each gives one candidate
_PENALTIES = tuple(10.0**k for k in range(-24, 1, 2))
FIRST_PENALTY = 6
_SLIGHT = 1 - 1e-6  # a smaller gain than this is rounding error
# Refining stops at a misfit of this share of the weakest kernel's pull, or at rounding error.
_GOOD_ENOUGH, _ROUNDING, _CANCELLATION = 1e-7, 1e-14, 1e-11


Assembler = Callable[[Sequence[Basis], Array | None], Equations]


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
        none = (0,) * len(powers)
        forms = [self.form(degree, own) for own in dict.fromkeys([powers, none]) for degree in _DEGREES]
        fits = self._race([*forms, self.form(1, none, _SHORT_RANGE_QUANTILES)], [])
        first = self._winner(fits)
        if first.exact or first.bases[self.free[0]].axes[0].degree > 1:
            return first
        # Straight pieces find the structure soonest. Smoother ones may do better from where those got to.
        return self._winner(self._race([self._thinned(first.bases, degree) for degree in _DEGREES[1:]], fits))

    def _race(self, forms: Sequence[tuple[Basis, ...]], finished: Sequence[Fit]) -> list[Fit]:
        racing, finished = [], list(finished)
        for bases in forms:
            fit = self._first_fit(bases)
            if fit.exact:
                return [fit]
            racing.append(Racer(bases[self.free[0]].axes[0].degree, fit, fit))
        for round_ in range(_MOST_ROUNDS):
            for racer in racing:
                racer.record(self._grow(racer.latest, racer.idle > 0))
            finished += [racer.best for racer in racing if racer.done]
            leader = min(fit.loss for fit in [*finished, *(racer.best for racer in racing)])
            racing = [racer for racer in racing if not (racer.done or racer.beaten(round_, leader, racing))]
            if not racing or any(fit.exact for fit in finished):
                break
        return [*finished, *(racer.best for racer in racing)]

    def _winner(self, fits: Sequence[Fit]) -> Fit:
        plain = [fit for fit in fits if not any(fit.bases[k].power for k in self.free)]
        return simplest_good(
            plain
            + [fit for fit in fits if not plain or earns_power(fit, simplest_good(plain), self.alike > 1)]
        )

    def _thinned(self, bases: Sequence[Basis], degree: int) -> tuple[Basis, ...]:
        thinned = list(bases)
        for k in self.free:
            axes = (Axis(np.append(axis.edges[:-1:degree], axis.edges[-1]), degree) for axis in bases[k].axes)
            thinned[k] = replace(bases[k], axes=tuple(axes))
        return tuple(thinned)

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
                split_cells(axis, self.samples[k][a], _FEWEST_IN_CELL * self.alike)
                for a, axis in enumerate(bases[k].axes)
            )
            finer[k] = replace(bases[k], axes=tuple(axes))
        return tuple(finer)

    def finer_equations(self, fit: Fit) -> Equations:
        finer = self.finer(fit.bases)
        return self.assemble(finer, embedding(fit.bases, finer) @ fit.coefficients)

    def _grow(self, fit: Fit, idle: bool) -> Fit | None:
        return self._grown_within(self.finer_equations(fit), fit, idle)

    def bias(self, fine: Equations, fit: Fit) -> list[Spline]:
        """How much finer bases and a lighter penalty would change: the error that the choice has left."""
        lighter = self.penalties(max(fit.level - 1, 0))
        change = fine.solution(lighter) - embedding(fit.bases, fine.bases) @ fit.coefficients
        return [envelope(spline) for spline in splines_of(fine.bases, change)]

    def within(self, fine: Equations, fit: Fit, bases: Sequence[Basis]) -> Equations:
        """The equations on bases between those of `fit` and those of `fine`."""
        return fine.within(
            bases, embedding(bases, fine.bases), embedding(fit.bases, bases) @ fit.coefficients
        )

    def refit(self, fine: Equations, fit: Fit, bases: Sequence[Basis], tune: bool = False) -> Fit:
        return self.fit(self.within(fine, fit, bases), fit.level, tune)

    def best_within(self, fine: Equations, start: Fit, price: float) -> Fit:
        """The best fit that can be grown from `start` without leaving the bases of `fine`."""
        first = self.refit(fine, start, start.bases, tune=True)
        racer = Racer(0, first, first, price=price)
        while not racer.done:
            racer.record(self._grown_within(fine, racer.latest, racer.idle > 0))
        return racer.best

    def _grown_within(self, fine: Equations, fit: Fit, idle: bool) -> Fit | None:
        gains = knot_gains(fine, fit)
        top = max((gain.max() for _, gain in gains.values()), default=0)
        candidates = {}
        for share in _MARKED_SHARES if top > 0 else ():
            bases = list(fit.bases)
            for (k, a), (knots, gain) in gains.items():
                axes = list(bases[k].axes)
                # By symmetry an axis's first knot may gain nothing, and the other axis would take every turn.
                marked = (gain >= share * top) | (idle and len(axes) > 1 and axes[a].cells == 1)
                axes[a] = replace(axes[a], edges=np.union1d(axes[a].edges, knots[marked]))
                bases[k] = replace(bases[k], axes=tuple(axes))
            if all(bases[k].size <= _MOST_SIZE[len(bases[k].axes) - 1] for k in self.free):
                candidates[sum(basis.size for basis in bases)] = bases
        if len(candidates) > 1:
            best = simplest_good(self.refit(fine, fit, bases) for bases in candidates.values())
            return self.refit(fine, fit, best.bases, tune=True)
        return next((self.refit(fine, fit, bases, tune=True) for bases in candidates.values()), None)
