"""Simulates a system from given states, and names the runs that fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lddisc.errors import ComputationError
from lddisc.model.state import RATE_OF, Group
from lddisc.model.system import System
from lddisc.model.trajectories import DEFAULT_TYPE, Array, Trajectories
from lddisc.simulation.evaluator import rates_of, search_for
from lddisc.simulation.integrator import FINISHED, OUT_OF_STEPS, TOO_ROUGH, Job, integrate
from lddisc.simulation.methods import method_of_order
from lddisc.simulation.replay import NO_SCRIPT, Recorded
from lddisc.simulation.walls import confine, walls_of

_TIGHT = 1e-7  # from this tolerance down, the eighth-order method takes less work on smooth systems
_FLOOR = 1e-3  # with no atol, values below this share of their usual size count as zero


@dataclass(frozen=True)
class Tolerance:
    """With atol None, the absolute tolerance follows the size of the state, whatever its units."""

    rtol: float = 1e-8
    atol: float | None = 1e-11
    max_steps: int = 100_000
    order: int | None = None


@dataclass(frozen=True)
class Failure:
    run: int
    time: float
    out_of_steps: bool

    def __str__(self) -> str:
        if self.out_of_steps:
            return f"run {self.run} stalled at t = {self.time:.6g}, at the limit of integrator.max_steps"
        return f"run {self.run} blew up at t = {self.time:.6g}"


@dataclass(frozen=True)
class Solution:
    """states: (M, L, N, fields). Those of a failed run are NaN from its failure on."""

    system: System
    group: Group
    t: Array
    states: Array
    steps: Array
    failures: tuple[Failure, ...]

    def checked(self) -> "Solution":
        if self.failures:
            more = f", and {len(self.failures) - 1} more failed beside it" if self.failures[1:] else ""
            raise ComputationError(
                f"The simulation failed: {self.failures[0]}{more}. Look for a singular or undefined "
                "kernel or force, shorten the time, or raise integrator.max_steps if it is only stiff."
            )
        return self

    def trajectories(self, derivatives: bool = False) -> Trajectories:
        layout, names = self.system.layout, self.system.type_names
        arrays: dict[str, Any] = layout.unpack(self.states)
        if derivatives:
            rates = layout.unpack(rates_of(self.system, self.group)(self.states))
            arrays = {RATE_OF[name]: values for name, values in rates.items()} | arrays
        types = None if names == (DEFAULT_TYPE,) else tuple(names[k] for k in self.group.types)
        return Trajectories(
            self.t, types=types, box=self.group.box, inputs=layout.unpack_inputs(self.states), **arrays
        )


def simulate(
    system: System,
    group: Group,
    initial: Array,
    times: Array,
    tolerance: Tolerance,
    start: float = 0.0,
    first_run: int = 0,
    recorded: Recorded | None = None,
) -> Solution:
    """Runs from the states `initial`, (M, N, fields), at time `start`. Failures count from `first_run`.

    Without a recording, inputs keep their first values and replayed agents stand still.
    """
    initial = np.array(system.layout.timed(initial, start), dtype=float, order="C")
    (M, N, F), times = initial.shape, np.array(times, dtype=float)
    script = recorded.script(system, group, start, times[-1]) if recorded else NO_SCRIPT
    confine(system, group, initial)
    search, atol = (
        search_for(group, system.layout.d, system.cutoff),
        _floors(system, initial, times[-1] - start, tolerance),
    )

    def attempt(runs: Array, order: int, only_smooth: bool) -> tuple[Array, ...]:
        results = (
            np.empty((len(runs), len(times), N, F)),
            *(np.zeros(len(runs), kind) for kind in (int, float, int)),
        )
        settings = float(start), times, float(tolerance.rtol), atol[runs], tolerance.max_steps, only_smooth
        integrate(
            rates_of(system, group).program(search.width),
            search,
            walls_of(system, group, search.width),
            method_of_order(order),
            Job(initial[runs], *settings, script.of_runs(runs), results[0].ravel(), *results[1:]),
        )
        return results

    order = 5 if system.arena or len(script.agent) else tolerance.order
    high = order is None and system.smooth and tolerance.rtol <= _TIGHT
    results = attempt(np.arange(M), 8 if high else order or 5, high)
    if len(rough := np.flatnonzero(results[1] == TOO_ROUGH)) == M:
        results = attempt(rough, 5, False)
    elif len(rough):
        for whole, part in zip(results, attempt(rough, 5, False), strict=True):
            whole[rough] = part
    states, outcomes, reached, steps = results
    failed = np.flatnonzero(outcomes != FINISHED).tolist()
    script.write(states, times)
    for m in failed:
        states[m, times >= reached[m]] = np.nan
    confine(system, group, states)
    failures = (Failure(first_run + m, float(reached[m]), bool(outcomes[m] == OUT_OF_STEPS)) for m in failed)
    return Solution(system, group, times, states, steps, tuple(failures))


def _floors(system: System, initial: Array, span: float, tolerance: Tolerance) -> Array:
    """(M, fields): the absolute tolerances."""
    atol = np.full(initial.shape[::2], tolerance.atol or 1.0)
    if tolerance.atol is None:
        sizes = {
            name: np.abs(initial[..., own]).mean(axis=(1, 2)) for name, own in system.layout.variables.items()
        }
        for name, own in system.layout.variables.items():
            size = sizes[name] + (sizes["x"] / span if name == "v" else 0)
            atol[:, own] = _FLOOR * tolerance.rtol * np.where(size > 0, size, 1)[:, None]
    return atol
