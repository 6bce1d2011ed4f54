"""Measures the learner on public recordings, whose sources docs/chance.md names.

Usage: python -m scripts.recordings colloids|zebrafish|sheep FILE [--held-out-from K] [--fps F] [--short]
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lddisc
from lddisc import readers
from lddisc.workers.blas import limit_blas

LAGS = (1, 2, 4, 8)
PAST = 20  # frames of a run before its first start
DRAWS, SECONDS, STEP = 8, 20, 4  # of the free runs, which are measured on every fourth frame


def animal_config(walls: bool, short: bool) -> dict[str, Any]:
    """Each pull has a kernel along the heading, and one across it."""
    dynamics = {"order": 2} | ({"arena": "auto"} if walls else {})
    if short:
        return {
            "dynamics": dynamics | {"force": "unknown"},
            "kernels": {"energy": "unknown", "alignment": "unknown"},
        }
    pulls = {"energy": ("r", "(x_j - x_i) / r"), "alignment": ("r", "v_j - v_i")}
    pulls |= {"wall": ("wall_distance", "wall_normal")} if walls else {}
    terms = {"thrust": {"over": "self", "of": "speed", "along": "heading"}}
    for name, (variable, vector) in pulls.items():
        for side, axis in (("along", "heading"), ("across", "left")):
            over = "self" if name == "wall" else "neighbours"
            terms[f"{name}_{side}"] = {
                "over": over,
                "of": variable,
                "along": f"{axis} * dot({axis}, {vector})",
            }
    return {"dynamics": dynamics, "terms": terms}


def forecast_ratio(
    model: lddisc.Model, runs: Sequence[tuple[np.ndarray, np.ndarray]], first: int, every: float = 0.5
) -> float:
    """The error one second ahead, from a start `every` so many seconds, over the best constant velocity's."""
    squares = np.zeros(1 + len(LAGS))
    for t, x in runs:
        ahead = round(1 / np.median(np.diff(t)))
        for now in range(first, len(t) - ahead, round(every * ahead)):
            lines = [x[now] + (x[now] - x[now - lag]) * ahead / lag for lag in LAGS]
            guess = model.forecast(t[: now + 1], x[: now + 1], [t[now + ahead]])[0]
            misses = np.sum((np.array([guess, *lines]) - x[now + ahead]) ** 2, axis=-1)
            squares += misses[:, np.isfinite(misses[1:]).all(axis=0)].sum(axis=1)
    return float(np.sqrt(squares[0] / squares[1:].min()))


def school(x: np.ndarray, step: float) -> np.ndarray:
    """The mean polarisation, distance to the nearest neighbour, speed and size."""
    v = np.diff(x, axis=0) / step
    speeds = np.linalg.norm(v, axis=-1)
    gaps = np.linalg.norm(x[:, None] - x[:, :, None], axis=-1) + np.diag([np.nan] * x.shape[1])
    squares = np.sum((x - np.nanmean(x, axis=1, keepdims=True)) ** 2, axis=-1)
    polarisation = np.linalg.norm(np.nanmean(v / speeds[..., None], axis=1), axis=-1)
    each = polarisation, np.nanmin(gaps, axis=2), speeds, np.sqrt(np.nanmean(squares, axis=1))
    return np.array([np.nanmean(own) for own in each])


def zebrafish(options: argparse.Namespace) -> Iterator[str]:
    (run,) = readers.read([options.file], readers.ReadOptions(fps=options.fps)).runs
    t, x, cut, config = run.t, run.x[0], options.held_out_from, animal_config(True, options.short)
    model = lddisc.learn(config, t[:cut], x[:cut])
    yield f"error one second ahead, over constant velocity's: {forecast_ratio(model, [(t, x)], cut):.3f}"
    model, step = lddisc.learn(config, t, x), t[STEP] - t[0]
    v = np.diff(x, axis=0) / np.diff(t)[:, None, None]
    frame = np.isfinite(v[: len(t) // 2, :, 0]).sum(axis=1).argmax()
    there = np.isfinite(v[frame, :, 0])
    start = (np.tile(own[frame, there], (DRAWS, 1, 1)) for own in (x, v))
    runs = model.simulate(np.arange(0, SECONDS, step), *start).x
    seen, free = school(x[::STEP], step), np.mean([school(own, step) for own in runs], axis=0)
    for name, a, b in zip(("polarisation", "nearest neighbour", "speed", "size"), seen, free, strict=True):
        yield f"{name}: {a:.3g} in the recording, {b:.3g} let go, ratio {b / a:.2f}"


def sheep(options: argparse.Namespace) -> Iterator[str]:
    table = pd.read_csv(options.file).query("type == 'sheep'").drop(columns="type")
    is_seen = table["run"] < options.held_out_from
    model = lddisc.learn(animal_config(False, options.short), table[is_seen])
    runs = [(own.t, own.x[0]) for own in readers.read_dataframe(table[~is_seen], readers.ReadOptions()).runs]
    yield f"error one second ahead, over constant velocity's: {forecast_ratio(model, runs, PAST, 2):.3f}"


def colloids(options: argparse.Namespace) -> Iterator[str]:
    config = {"dynamics": {"order": 1, "normalize": False, "cutoff": 15}, "kernels": {"energy": "unknown"}}
    model = lddisc.learn(config, options.file)
    yield from (f"D: {model.diffusion():.3f}", *model.summary()["laws"], *model.summary()["notes"])
    for r in (6, 8, 10, 14):
        low, high = model.kernel("energy").band(r)
        yield f"the pull at r = {r} lies between {r * low:.2g} and {r * high:.2g}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (colloids, zebrafish, sheep)}
    parser = argparse.ArgumentParser(prog="python -m scripts.recordings")
    parser.add_argument("kind", choices=parts)
    parser.add_argument("file", type=Path)
    parser.add_argument("--held-out-from", type=int, help="the first frame, or for sheep the first run")
    parser.add_argument("--fps", type=float)
    parser.add_argument("--short", action="store_true", help="only force, energy and alignment")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with limit_blas():
        for line in parts[options.kind](options):
            print(line, flush=True)
