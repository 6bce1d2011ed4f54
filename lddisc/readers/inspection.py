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

from lddisc.inference.motion.wraps import crossings, wraps_of
from lddisc.model.trajectories import Trajectories
from lddisc.readers.clips import HORIZONS, SIMULATORS, is_dummy_axis, seen
from lddisc.readers.files import natural_key
from lddisc.readers.options import ReadOptions
from lddisc.readers.reading import Recording, read_leniently

# An agent enters or leaves if it is absent for this share of the frames at either end of its run.
_ABSENT_SHARE = 0.1
# With more agents in view than this, all pairs are slow and mostly too far apart to matter.
_MANY_AGENTS = 50
# Up to this many agents, a kernel for every pair of them can be learned.
_FEW_AGENTS = 20
# A cutoff of 2.5 spacings holds the first two shells of neighbours, as is usual for Lennard-Jones.
_SPACINGS = 2.5
# As many neighbours as lie within that cutoff in a plane.
_NEIGHBOURS = 20


def describe(recording: Recording) -> dict[str, Any]:
    """Facts that JSON can hold. `agents` and `frames` are those of the largest run.

    `missing_share` is of all agents and frames, `gap_share` only of those between an agent's first and
    last sighting.
    """
    runs = recording.runs
    visible = [seen(run) for run in runs]
    steps = np.concatenate([np.diff(run.t) for run in runs])
    low = np.min([np.nanmin(run.x, axis=(0, 1, 2)) for run in runs], axis=0)
    high = np.max([np.nanmax(run.x, axis=(0, 1, 2)) for run in runs], axis=0)
    sightings = sum(int(mask.sum()) for mask in visible)
    first = runs[0]
    return {
        "format": recording.format,
        "runs": len(runs),
        "agents": max(mask.shape[1] for mask in visible),
        "agents_at_once": max(int(mask.sum(axis=1).max()) for mask in visible),
        "frames": max(len(mask) for mask in visible),
        "d": first.x.shape[3],
        "step": float(np.median(steps)) if len(steps) else None,
        "even_steps": bool(not len(steps) or np.ptp(steps) <= 1e-4 * steps.min()),
        "extent": np.stack([low, high], axis=1).tolist(),
        "box": list(first.box) if first.box else None,
        "missing_share": 1 - sightings / sum(mask.size for mask in visible),
        "gap_share": 1 - sightings / sum(_lifetimes(mask) for mask in visible),
        "agents_enter_and_leave": any(map(_population_changes, visible)),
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
    recording, without_rate = read_leniently(paths, options)
    d = recording.runs[0].x.shape[3]
    notes = []
    if options.d is None and d == 3 and all(is_dummy_axis(run, 2) for run in recording.runs):
        d = 2
        notes.append("No agent moves along z, so the config sets dynamics.d: 2.")
    if without_rate:
        notes.append(f"{without_rate} gives no frame rate, so the step is in frames. Fill in data.fps.")
    facts = describe(replace(recording, notes=(*recording.notes, *notes)))
    facts["needs_fps"] = without_rate is not None
    facts["wraps"] = list(wraps_of(map(crossings, recording.runs), recording.runs[0].box)[:d])
    return facts, _starting_config(paths, options, recording, facts, d)


def _absences(visible: np.ndarray) -> np.ndarray:
    """(2, agents ever seen): the frames before each is first seen, and after it is last seen."""
    return np.stack([visible.argmax(axis=0), visible[::-1].argmax(axis=0)])[:, visible.any(axis=0)]


def _lifetimes(visible: np.ndarray) -> int:
    return int((len(visible) - _absences(visible).sum(axis=0)).sum())


def _population_changes(visible: np.ndarray) -> bool:
    return bool((_absences(visible) > max(_ABSENT_SHARE * len(visible), 1)).any())


def _starting_config(
    paths: Sequence[Path], options: ReadOptions, recording: Recording, facts: Mapping[str, Any], d: int
) -> str:
    present = facts["quantities"]
    atoms = recording.format in (*SIMULATORS, HORIZONS) or ("a" in present and "v" not in present)
    dynamics: dict[str, Any] = {"order": 2, "d": d}
    if atoms or facts["agents_enter_and_leave"]:
        dynamics["normalize"] = False
    if facts["box"] or facts["agents_at_once"] > _MANY_AGENTS:
        dynamics["cutoff"] = _cutoff(recording.runs, d)
    if mass := options.mass or (recording.masses if set((recording.masses or {}).values()) != {1} else None):
        dynamics["mass"] = next(iter(mass.values())) if isinstance(mass, Mapping) and len(mass) == 1 else mass
    given = {field.name: getattr(options, field.name) for field in fields(options)}
    data = {
        key: value for key, value in given.items() if value is not None and key not in ("d", "mass", "order")
    }
    if np.ndim(data.get("box", 0)):
        data["box"] = data["box"][:d]
    if recording.format == HORIZONS:
        data.setdefault("types", "per_agent")
    kernels = ["energy"] + ["alignment"] * (not atoms) + ["xi"] * ("xi" in present)
    settings = [f"{key}: {_yaml(value)}" for key, value in dynamics.items() if value is not None]
    entries = [f"{key}: {_yaml(value)}" for key, value in {"path": _pattern(paths), **data}.items()]
    lines = [
        f"dynamics: {{{', '.join(settings + ['force: unknown'] * (not atoms))}}}",
        f"data: {{{', '.join(entries + ['fps: null'] * facts['needs_fps'])}}}"
        + "  # replace null with the frames per second" * facts["needs_fps"],
        f"kernels: {{{', '.join(f'{kernel}: unknown' for kernel in kernels)}}}",
    ]
    if _are_individuals(recording) and "types" not in data:
        lines += [
            "# Every agent is taken to act alike. If each has its own strength, as planets do, add",
            "# `types: per_agent` to data, and `normalize: false` to dynamics.",
        ]
    return "\n".join(lines) + "\n"


def _are_individuals(recording: Recording) -> bool:
    """Whether there are only a few agents, with names in place of numbers, and no types."""
    names = {name for run in recording.runs for name in run.ids or ()}
    named = all(any(map(str.isalpha, name)) for name in names)
    return named and 2 < len(names) <= _FEW_AGENTS and not any(run.types for run in recording.runs)


def _cutoff(runs: Sequence[Trajectories], d: int) -> float | None:
    from scipy.spatial import KDTree

    run = max(runs, key=lambda run: seen(run).sum(axis=1).max())
    visible = seen(run)
    frame = visible.sum(axis=1).argmax()
    x = run.x[0, frame, visible[frame], :d]
    periods = [period for other in runs for period in (other.box or ())[:d] if period]
    if run.box and all(run.box[:d]):
        reach = _SPACINGS * (math.prod(run.box[:d]) / len(x)) ** (1 / d)
    else:
        distances, _ = KDTree(x).query(x[:: len(x) // 1000 + 1], k=[min(_NEIGHBOURS + 1, len(x))])
        reach = float(np.median(distances))
    reach = min([reach, *(period / 2 for period in periods)])
    if not 0 < reach < math.inf:
        return None
    # Two digits, rounded down so that it stays within half the box.
    unit = 10.0 ** (math.floor(math.log10(reach)) - 1)
    return float(f"{math.floor(reach / unit) * unit:.2g}")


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
