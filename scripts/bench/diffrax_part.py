"""Simulating, against Diffrax."""

from collections.abc import Sequence

import diffrax
import jax
import numpy as np

from lddisc.model.trajectories import Array
from scripts.bench.printing import at_least, table
from scripts.bench.simulating import DEFECT_NOTE, CoupledKernels, problem_for
from scripts.bench.systems import rates_for
from scripts.bench.timing import fastest

SYSTEMS = ("cucker_smale", "milling_2d")
SOLVERS = ("Dopri8", "Tsit5")
BATCHES = (8, 1, 32)
PEER_RUNS = 32

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")


def timed(problem: CoupledKernels, solver: str, batch: int) -> tuple[float, Array]:
    times, tolerance = problem.experiment.times, problem.experiment.tolerance
    rates = rates_for(problem.name, problem.initial.shape[1], jax.numpy)

    def one(initial: jax.Array) -> jax.Array:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: rates(y)),
            getattr(diffrax, solver)(),
            0.0,
            times[-1],
            None,
            initial,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(tolerance.rtol, tolerance.atol),
            adjoint=diffrax.ForwardMode(),  # a plain loop, with no checkpoints for gradients
            max_steps=tolerance.max_steps,
            throw=False,
        ).ys

    initial = jax.numpy.asarray(problem.initial[:PEER_RUNS].swapaxes(1, 2))
    every = jax.jit(lambda y: jax.lax.map(one, y, batch_size=batch if batch > 1 else None))
    compiled = every.lower(initial).compile()
    seconds, states = fastest(lambda: compiled(initial).block_until_ready())
    return seconds / PEER_RUNS, np.asarray(states).swapaxes(2, 3)


def compare(problem: CoupledKernels) -> dict[str, object]:
    tried = {(solver, BATCHES[0]): timed(problem, solver, BATCHES[0]) for solver in SOLVERS}
    solver = min(tried, key=lambda key: tried[key][0])[0]
    tried |= {(solver, batch): timed(problem, solver, batch) for batch in BATCHES[1:]}
    best = min(tried, key=lambda key: tried[key][0])
    (theirs, their_states), (ours, our_states) = tried[best], problem.ours
    return {
        "system": problem.name,
        "lddisc, ms a run": 1e3 * ours,
        "Diffrax, ms a run": 1e3 * theirs,
        "solver, batch": f"{best[0]}, {best[1]}",
        "ratio": theirs / ours,
        "target": at_least(theirs / ours, 4),
        "our defect": problem.defect(our_states, "lddisc"),
        "its defect": problem.defect(their_states, "Diffrax"),
    }


def run(systems: Sequence[str]) -> None:
    note = (
        f"jit and float64, with the faster of {' and '.join(SOLVERS)} and the best vmap batch of "
        f"{sorted(BATCHES)}. {DEFECT_NOTE}"
    )
    table("Simulating, against Diffrax", note, [compare(problem_for(name)) for name in systems])
