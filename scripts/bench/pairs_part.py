"""The cost of the right-hand side and of a whole prediction, with true and with learned kernels."""

from collections.abc import Sequence
from functools import partial
from math import inf

from lddisc.inference import learn as learner
from lddisc.inference.blocks import Block, BlocksInMemory
from lddisc.simulation.evaluator import rates_of
from lddisc.simulation.runs import simulate
from lddisc.stages.opening import open_study
from lddisc.stages.sources import observe
from scripts.bench.printing import at_most, table
from scripts.bench.systems import SIX
from scripts.bench.timing import fastest

SYSTEMS = SIX
RUNS, TURNS = 32, 20
STATES = 2048  # few enough to stay in the cache, as an integrator's do


def measure(name: str) -> dict[str, object]:
    paper, auto = (open_study(name, settings=own).experiment for own in ([], ["basis=auto"]))
    group, data = paper.population.group, observe(paper, 0, range(RUNS))
    blocks, runs = BlocksInMemory([Block(0, data, group)]), paper.known.layout.pack(data)
    states = runs.reshape(-1, *runs.shape[2:])
    states = states[:: len(states) // STATES].copy()
    pairs = len(states) * len(group.types) * (len(group.types) - 1) // 2
    models = {
        "true": (paper.truth, paper.tolerance),
        "paper's": (learner.learn(paper.spec, blocks).system, paper.learned_tolerance),
        "auto": (learner.learn(auto.spec, blocks).system, auto.learned_tolerance),
    }
    per_pair = {f"{label}, ns a pair": inf for label in models}
    per_run = {f"{label}, ms a run": inf for label in models}
    # In turns, so that a slow spell of the machine falls on all models alike.
    for (system, tolerance), pair, run in TURNS * list(zip(models.values(), per_pair, per_run, strict=True)):
        rates_of(system, group)(states[:1])  # this generates its loop
        seconds = fastest(partial(rates_of(system, group), states), 0.02)[0]
        per_pair[pair] = min(per_pair[pair], 1e9 * seconds / pairs)
        seconds = fastest(partial(simulate, system, group, runs[:, 0], paper.times, tolerance), 0.02)[0]
        per_run[run] = min(per_run[run], 1e3 * seconds / RUNS)
    true, *learned = per_pair.values()
    has_feature = any(len(term.variables) > 1 for term in paper.known.terms.values())
    ratio = max(learned) / true
    return {"system": name, **per_pair, "ratio": ratio, "target": at_most(ratio, 2 + has_feature), **per_run}


def run(systems: Sequence[str]) -> None:
    note = (
        "A whole right-hand side over its N (N - 1) / 2 pairs, and a run over [0, T] at each model's own "
        f"tolerance. The models are learned from {RUNS} runs, with the paper's basis and with `basis: auto`. "
        "The ratio is that of the dearer one."
    )
    table("True and learned kernels", note, [measure(name) for name in systems])
