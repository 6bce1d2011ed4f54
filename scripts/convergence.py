"""Plots the kernel error against the number of trajectories M, for two dimensions of the state.

In theory a kernel with s derivatives is learned at the rate M^(-s / (2s + 1)), up to a logarithm, by a basis
whose size grows as M^(1 / (2s + 1)). That is the rate of a regression in one variable, whatever the state's
dimension. Linear splines use s = 2. The accelerations carry noise: without it, the error would only be that
of the basis, and would fall at whatever rate the basis is made to grow.
"""

from collections.abc import Mapping
from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import linregress

from lddisc.cli import run_command
from lddisc.config.documents import shipped_configs
from lddisc.model.trajectories import Array
from lddisc.report.canvas import LEARNED, TRUE, drawing, label_decades, picture
from lddisc.report.formats import as_csv
from lddisc.report.page import picture_files
from lddisc.stages.evaluate import evaluate
from lddisc.stages.opening import open_study
from lddisc.storage import Provenance, locked, publish
from lddisc.workers import Workers, open_workers

DIMENSIONS, RUNS, AGENTS, TRIALS = (2, 10), np.array([8, 32, 128, 512, 2048]), 10, 5
SMOOTHNESS, NOISE = 2, 0.1
RATE = -SMOOTHNESS / (2 * SMOOTHNESS + 1)


def basis_size(M: int) -> int:
    return 1 + round(8 * M ** (1 / (2 * SMOOTHNESS + 1)))


def errors(d: int, M: int, folder: Path, workers: Workers) -> list[float]:
    """The kernel error of each trial, for Cucker-Smale."""
    half = 5 * (2 / d) ** 0.5  # so that agents are as far apart, and as fast, in every dimension
    box = f"{{uniform: [{-half}, {half}]}}"
    settings = [
        f"trials={TRIALS}",
        f"dynamics.d={d}",
        f"dynamics.N={AGENTS}",
        f"dynamics.initial={{x: {box}, v: {box}}}",
        f"observations={{M: {M}, L: 5, T: 1, derivatives: true, noise: {{a: {NOISE}}}}}",
        f"basis={{alignment: {{family: bspline, degree: {SMOOTHNESS - 1}, n: {basis_size(M)}}}}}",
        "evaluation={T_f: 1, M: 1, M_rho: 256}",
        "emergent=null",
        "storage.trajectories=false",
    ]
    study = open_study(shipped_configs()["cucker_smale"], folder / f"d{d}-M{M}", settings)
    study.workers = workers
    return [evaluate(study, k)["tables"]["kernel_errors"]["alignment"]["error"] for k in study.trials(None)]


def describe(d: int, by_trial: Array) -> str:
    """From errors (RUNS, trials). The median, since one nearly empty cell can spoil a whole trial."""
    line = linregress(np.log(RUNS), np.log(np.median(by_trial, axis=1)))
    return f"d = {d}, state of dimension {2 * d * AGENTS}: slope {line.slope:.2f} ± {line.stderr:.2f}"


def plot(found: Mapping[int, Array]) -> Figure:
    figure = Figure((5.5, 4), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="trajectories M", ylabel="relative kernel error"
    )
    for (d, by_trial), colour, marker in zip(found.items(), (LEARNED, "#0072B2"), "os", strict=True):
        low, middle, high = np.quantile(by_trial, [0.25, 0.5, 0.75], axis=1)
        axes.fill_between(RUNS, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(RUNS, middle, color=colour, marker=marker, label=describe(d, by_trial))
    guide = 0.6 * min(np.median(own[0]) for own in found.values()) * (RUNS / RUNS[0]) ** RATE
    axes.plot(RUNS, guide, "--", color=TRUE, linewidth=0.9, label=f"theory: slope {RATE:.2f}")
    for axis in (axes.xaxis, axes.yaxis):
        label_decades(axis)
    axes.set_xticks(RUNS)
    axes.legend(title=f"median and quartiles of {TRIALS} trials")
    return figure


@click.command(help=__doc__)
@click.option("--workers", type=click.IntRange(1), help="[default: the cores this process may use]")
@click.option(
    "--runs", "folder", type=click.Path(path_type=Path), default="runs/convergence", show_default=True
)
def main(workers: int | None, folder: Path) -> None:
    found = {}
    with open_workers(workers, None, None, True) as pool:
        for d in DIMENSIONS:
            found[d] = np.array([errors(d, M, folder, pool) for M in RUNS.tolist()])
            click.echo(describe(d, found[d]))
    rows = [
        (d, M, basis_size(M), trial, error)
        for d, by_trial in found.items()
        for M, own in zip(RUNS.tolist(), by_trial.tolist(), strict=True)
        for trial, error in enumerate(own)
    ]
    with drawing():
        files = picture_files([picture("convergence", "", plot(found))])
    files["convergence.csv"] = as_csv([("d", "M", "n", "trial", "error"), *rows]).encode()
    with locked(folder / ".results.lock", "the results", pool.warn):
        publish(folder / "results", files, Provenance("", 0))
    click.echo(f"Theory: slope {RATE:.2f}. Wrote {folder / 'results' / 'convergence.png'}.")


if __name__ == "__main__":
    run_command(main)
