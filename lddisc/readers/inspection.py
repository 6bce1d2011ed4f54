"""What a recording holds, and a config to start from."""

import glob
import math
import string
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from lddisc.inference.motion.wraps import wraps_in
from lddisc.model.sparse_runs import SparseRun
from lddisc.readers.clips import is_dummy_axis
from lddisc.readers.files import natural_key
from lddisc.readers.options import ReadOptions
from lddisc.readers.reading import Recording, read_leniently

# An agent enters or leaves if it is absent for this share of the frames at either end of its run.
_ABSENT_SHARE = 0.1
_NOT_OF_DATA = ("d", "mass", "is_first_order", "by_folder")


def describe(recording: Recording) -> dict[str, Any]:
    """Facts that JSON can hold. `agents` and `frames` are those of the largest run.

    `missing_share` is of all agents and frames, `gap_share` only of those between an agent's first and
    last sighting.
    """
    runs = recording.runs
    steps = np.concatenate([np.diff(run.t) for run in runs])
    low = np.min([run.x.min(axis=0) for run in runs], axis=0)
    high = np.max([run.x.max(axis=0) for run in runs], axis=0)
    sightings = sum(len(run.x) for run in runs)
    first = runs[0]
    return {
        "format": recording.format,
        "runs": len(runs),
        "agents": max(run.N for run in runs),
        "agents_at_once": max(int(run.in_view.max()) for run in runs),
        "frames": max(len(run.t) for run in runs),
        "d": first.d,
        "step": float(np.median(steps)) if len(steps) else None,
        "even_steps": bool(not len(steps) or np.ptp(steps) <= 1e-4 * steps.min()),
        "extent": np.stack([low, high], axis=1).tolist(),
        "box": list(first.box) if first.box else None,
        "missing_share": 1 - sightings / sum(len(run.t) * run.N for run in runs),
        "gap_share": 1 - sightings / sum(int(np.diff(run.lifetimes(), axis=0).sum()) for run in runs),
        "agents_enter_and_leave": any(map(_population_changes, runs)),
        "quantities": [name for name, _ in first.arrays()],
        "types": sorted({name for run in runs for name in run.types or ()}, key=natural_key),
        "masses": dict(recording.masses) if recording.masses else None,
        "length_unit": recording.length_unit,
        "time_unit": recording.time_unit,
        "columns": dict(recording.columns),
        "notes": list(recording.notes),
    }


def inspect_files(paths: Sequence[Path], options: ReadOptions) -> tuple[dict[str, Any], str]:
    """The facts about the files and a starting config. Unlike `read`, it does without a frame rate."""
    return inspected(*read_leniently(paths, options), paths, options)


def inspected(
    recording: Recording, without_rate: Path | None, paths: Sequence[Path], options: ReadOptions
) -> tuple[dict[str, Any], str]:
    d = recording.runs[0].d
    notes = []
    if options.d is None and d == 3 and all(is_dummy_axis(run, 2) for run in recording.runs):
        d = 2
        notes.append("No agent moves along z, so the config sets dynamics.d: 2.")
    if without_rate:
        notes.append(f"{without_rate} gives no frame rate, so the step is in frames. Fill in data.fps.")
    facts = describe(replace(recording, notes=(*recording.notes, *notes)))
    facts["needs_fps"] = without_rate is not None
    facts["wraps"] = list(wraps_in(recording.runs)[:d])
    return facts, _starting_config(paths, options, facts, d)


def _population_changes(run: SparseRun) -> bool:
    (first, stop), L = run.lifetimes(), len(run.t)
    return bool((np.maximum(first, L - stop)[stop > 0] > max(_ABSENT_SHARE * L, 1)).any())


def _starting_config(paths: Sequence[Path], options: ReadOptions, facts: Mapping[str, Any], d: int) -> str:
    """It says how to read the files, and leaves the model to discovery."""
    dynamics: dict[str, Any] = {"d": d}
    if mass := options.mass or (facts["masses"] if set((facts["masses"] or {}).values()) != {1} else None):
        dynamics["mass"] = next(iter(mass.values())) if isinstance(mass, Mapping) and len(mass) == 1 else mass
    given = {field.name: getattr(options, field.name) for field in fields(options)}
    data = {key: value for key, value in given.items() if value is not None and key not in _NOT_OF_DATA}
    if np.ndim(data.get("box", 0)):
        data["box"] = data["box"][:d]
    settings = [f"{key}: {_yaml(value)}" for key, value in dynamics.items()]
    entries = [f"{key}: {_yaml(value)}" for key, value in {"path": _pattern(paths), **data}.items()]
    lines = [
        f"dynamics: {{{', '.join(settings)}}}",
        f"data: {{{', '.join(entries + ['fps: null'] * facts['needs_fps'])}}}"
        + "  # replace null with the frames per second" * facts["needs_fps"],
        "# The order, the terms and the kinds of agent are discovered. To give your own, add dynamics.order,",
        "# and `kernels: {energy: unknown}` or `terms`.",
    ]
    return "\n".join(lines) + "\n"


def _pattern(paths: Sequence[Path]) -> str | list[str]:
    """A glob if one matches exactly these files in this order, or else their names."""
    names = [str(path) for path in paths]
    if len(names) == 1:
        return names[0]
    start = _common_start(names).rstrip(string.digits)
    end = _common_start([name[len(start) :][::-1] for name in names])[::-1].lstrip(string.digits)
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    return pattern if sorted(glob.glob(pattern), key=natural_key) == names else names


def _common_start(names: Sequence[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared)


def _yaml(value: Any) -> str:
    """On one line, with every name quoted, so that none can turn into a number or a new key."""
    import yaml

    if isinstance(value, str):
        return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=math.inf).strip()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(str(key))}: {_yaml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, Sequence | np.ndarray):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return np.format_float_positional(float(value), trim="-")
