"""Discovers models of real animals, and measures their forecasts and free runs with the public interface
alone.

Usage: python -m scripts.animals [--data DIR] [--public DIR] [NAME]...

The folders are those of `scripts.corpus`.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lddisc
from lddisc import Trajectories
from lddisc.model.arenas import walls_at
from lddisc.workers.blas import limit_blas
from scripts import corpus, recordings

HORIZONS, DRAWS, AGENT_STARTS = np.array([0.125, 0.25, 0.5, 1.0]), 100, 1500
LAG, RUNS = 0.125, 128  # the time over which the velocities of a free run are taken, and how many are made
MEASURES = ("polarisation", "nearest neighbour", "speed", "size", "wall distance", "turning")


class Split(NamedTuple):
    """With `seconds`, the model is let go for so long. Else it forecasts, from the frame `first` on."""

    fitted: Sequence[Trajectories]
    judged: Sequence[Trajectories]
    first: int = recordings.PAST
    seconds: float = 0.0


def splits(data: Path, public: Path) -> dict[str, Callable[[], Split]]:
    def runs(*names: str) -> list[Trajectories]:
        return [run for name in names for run in corpus.runs(name, data=data, public=public)]

    def early(name: str, frames: int) -> Split:
        return Split([own.select(times=slice(frames)) for own in runs(name)], runs(name), frames)

    def guppies() -> Split:
        t, x = recordings.guppy_pairs(public / "BachelorThesis/Fish/Guppy/validationData")
        return Split(runs("guppies"), [Trajectories(t, own[None]) for own in x])

    def sheep() -> Split:
        table = recordings.flock(data / "sheep_dog/drives.csv.gz")
        return Split(
            corpus.table_runs(table[table["run"] < 21]), corpus.table_runs(table[table["run"] >= 21])
        )

    pairs, ring = [f"pair/{own}" for own in corpus.PAIRS], [f"ring/fish_only/{k}/raw" for k in (1, 2, 3)]
    return {
        "forecast/15": lambda: early("zebrafish/15", 700),
        "forecast/100": lambda: early("zebrafish/100", 200),
        "forecast/sheep": sheep,
        "forecast/guppies": guppies,
        "free/15": lambda: Split(runs("zebrafish/15"), runs("zebrafish/15"), seconds=30),
        "free/100": lambda: Split(runs("zebrafish/100"), runs("zebrafish/100"), seconds=9),
        "free/pairs": lambda: Split(runs(*pairs[:3]), runs(*pairs[3:]), seconds=120),
        "free/ring": lambda: Split(runs(*ring[:2]), runs(ring[2]), seconds=120),
        "free/walkers": lambda: Split(runs("single_file"), runs("single_file"), seconds=120),
    }


def forecasts(model: lddisc.Model, split: Split) -> Iterator[str]:
    squares, (inside, count) = (
        np.zeros((1 + len(recordings.LAGS), len(HORIZONS))),
        np.zeros((2, len(HORIZONS))),
    )
    for t, x in ((own.t, own.x[0]) for own in split.judged):
        ahead = np.maximum(np.rint(HORIZONS / np.median(np.diff(t))), 1).astype(int)
        starts = np.linspace(
            split.first, len(t) - ahead[-1] - 1, max(AGENT_STARTS // x.shape[1] // len(split.judged), 2)
        )
        for now in np.unique(starts.astype(int)):
            past, true, elapsed = (
                slice(max(now - recordings.MEMORY, 0), now + 1),
                x[now + ahead],
                t[now + ahead] - t[now],
            )
            draws = model.forecast(t[past], x[past], t[now + ahead], draws=DRAWS, seed=int(now))
            slopes = [(x[now] - x[now - lag]) / (t[now] - t[now - lag]) for lag in recordings.LAGS]
            misses = (
                np.array([draws.mean(axis=0), *(x[now] + own * elapsed[:, None, None] for own in slopes)])
                - true
            )
            is_scored, (low, high) = np.isfinite(misses.sum(axis=0)), np.quantile(draws, [0.05, 0.95], axis=0)
            squares += np.sum(misses**2, axis=(2, 3), where=is_scored)
            inside += np.sum((low <= true) & (true <= high) & is_scored, axis=(1, 2))
            count += is_scored.sum(axis=(1, 2))
    for time, ratio, share in zip(
        HORIZONS, np.sqrt(squares[0] / squares[1:].min(axis=0)), inside / count, strict=True
    ):
        yield f"{time:g} s ahead: error over constant velocity's {ratio:.3f}; 90% interval holds {share:.1%}"


def free_runs(model: lddisc.Model, split: Split) -> Iterator[str]:
    arena, seen, found = model._estimate.known.arena, [], []

    def measures(x: np.ndarray, step: float) -> np.ndarray:
        v = np.diff(x, axis=0) @ [1, 1j]
        wall = np.nanmean(walls_at(arena, x)[0]) if arena else np.nan
        return np.append(recordings.school(x, step), [wall, np.nanmean(np.abs(np.angle(v[1:] / v[:-1])))])

    for t, x in ((own.t, own.x[0]) for own in split.judged):
        lag = round(LAG / np.median(np.diff(t)))
        step, v = lag * np.median(np.diff(t)), (x[lag:] - x[:-lag]) / (t[lag:] - t[:-lag])[:, None, None]
        frame = np.isfinite(v[: len(t) // 2, :, 0]).sum(axis=1).argmax()
        start = (np.tile(own[frame, np.isfinite(v[frame, :, 0])], (RUNS, 1, 1)) for own in (x, v))
        runs = model.simulate(np.arange(0, split.seconds, step), *start).x
        seen.append(measures(x[::lag], step))
        found.append(np.nanmean([measures(own, step) for own in runs], axis=0))
    ratios = np.mean(found, axis=0) / np.mean(seen, axis=0)
    yield "let go, over the recording: " + ", ".join(map("{} {:.2f}".format, MEASURES, ratios))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m scripts.animals", description=__doc__)
    parser.add_argument("names", nargs="*", help="how the names begin, as in free or forecast/sheep")
    parser.add_argument("--data", type=Path, default=corpus.DATA)
    parser.add_argument("--public", type=Path, default=Path(os.environ.get("LDDISC_PUBLIC", "")))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, make in splits(options.data, options.public).items():
        if name.startswith(tuple(options.names) or ""):
            with limit_blas():
                summary = (model := corpus.learn((split := make()).fitted)).summary()
                print(
                    name,
                    summary["status"],
                    " ".join(summary["config"].split()),
                    summary["tables"].get("timings", ""),
                )
                lines = [own.partition("\n")[0] for own in summary["verdict"][1:]]
                for line in (*lines, *(free_runs if split.seconds else forecasts)(model, split)):
                    print(f"    {line}", flush=True)
