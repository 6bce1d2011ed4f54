"""Simulating under random forces, against Diffrax's Heun with as many steps."""

from collections.abc import Sequence

import diffrax
import jax
import lineax
import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.model.trajectories import Array
from lddisc.simulation.initial import Purpose, kicks
from lddisc.simulation.runs import Solution, simulate
from lddisc.stages.opening import open_study
from scripts.bench.printing import at_least, table
from scripts.bench.systems import rates_for
from scripts.bench.timing import fastest

SYSTEMS = ("cucker_smale", "milling_2d")
D, RUNS, FRAMES = 0.2, 32, 100
BATCHES = (1, 8, 32)
MOST_ERRORS = 4.0

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")


def ours(experiment: Experiment, initial: Array) -> Solution:
    given = experiment.truth, experiment.population.group, initial, experiment.times, experiment.tolerance
    return simulate(*given, streams=kicks(0, 0, Purpose.TRAINING, range(RUNS))).checked()


def theirs(name: str, times: Array, initial: Array, steps: int, batch: int) -> tuple[float, Array]:
    (_, N, F), rates = initial.shape, rates_for(name, initial.shape[1], jax.numpy)
    amplitudes = jax.numpy.full((F // 2, N), np.sqrt(2 * D))

    def one(start: tuple[jax.Array, jax.Array]) -> jax.Array:
        # The quickest path that Diffrax has, and only for the velocities.
        path = diffrax.UnsafeBrownianPath(amplitudes.shape, start[1])
        shapes = jax.ShapeDtypeStruct(amplitudes.shape, float)
        kick = lineax.FunctionLinearOperator(
            lambda dW: jax.numpy.concatenate([0 * dW, amplitudes * dW]), shapes
        )
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, _: rates(y)), diffrax.ControlTerm(lambda t, y, _: kick, path)
        )
        options = {
            "saveat": diffrax.SaveAt(ts=times),
            "adjoint": diffrax.ForwardMode(),
            "max_steps": 2 * steps,
        }
        return diffrax.diffeqsolve(
            terms, diffrax.Heun(), 0.0, times[-1], times[-1] / steps, start[0], **options
        ).ys

    starts = jax.numpy.asarray(initial.swapaxes(1, 2)), jax.random.split(jax.random.key(0), RUNS)
    every = jax.jit(lambda own: jax.lax.map(one, own, batch_size=batch if batch > 1 else None))
    compiled = every.lower(starts).compile()
    seconds, states = fastest(lambda: compiled(starts).block_until_ready())
    return seconds, np.asarray(states).swapaxes(2, 3)


def spread(states: Array) -> Array:
    """By run: the variance of the agents' velocities, over the second half of the time."""
    return states[:, FRAMES // 2 :, :, states.shape[3] // 2 :].var(axis=2).mean(axis=(1, 2))


def compare(name: str) -> dict[str, object]:
    experiment = open_study(name, settings=[f"dynamics.diffusion={D}", f"observations.L={FRAMES}"]).experiment
    initial = experiment.starts(0, Purpose.TRAINING, range(RUNS))
    steps = round(ours(experiment, initial).steps.mean())
    our_seconds, solution = fastest(lambda: ours(experiment, initial))
    tried = (theirs(name, experiment.times, initial, steps, batch) for batch in BATCHES)
    their_seconds, states = min(tried, key=lambda own: own[0])
    gaps = spread(solution.states) - spread(states)
    if not (errors := abs(gaps.mean()) * np.sqrt(RUNS) / gaps.std(ddof=1)) < MOST_ERRORS:
        raise SystemExit(f"The two answers to {name} differ by {errors:.1f} standard errors.")
    return {
        "system": name,
        "steps": steps,
        "lddisc, ms a run": 1e3 * our_seconds / RUNS,
        "Diffrax, ms a run": 1e3 * their_seconds / RUNS,
        "ratio": their_seconds / our_seconds,
        "target": at_least(their_seconds / our_seconds, 3),
        "gap, standard errors": float(errors),
    }


def run(systems: Sequence[str]) -> None:
    note = (
        f"{RUNS} runs of {FRAMES} frames with D = {D}. Diffrax takes as many equal steps of Heun's method as "
        f"lddisc tries, with the best vmap batch of {list(BATCHES)}. The gap is between the variances of the "
        f"velocities. The benchmark stops at one above {MOST_ERRORS:g} standard errors."
    )
    table("Simulating under random forces, against Diffrax", note, [compare(name) for name in systems])
