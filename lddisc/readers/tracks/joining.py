"""Several files as separate runs, as the frames of one run, or as its agents."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Trajectories
from lddisc.readers.clips import Clip, blank_arrays, seen, unique_times
from lddisc.readers.files import bare_name, natural_key
from lddisc.readers.inputs import all_arrays, as_fields

_MEANINGS = {"runs": "separate runs", "frames": "consecutive frames", "agents": "agents seen together"}


def combine(clips: list[Clip], files: str | None, notes: list[str]) -> list[Clip]:
    """One clip for each run."""
    count = len({clip.path for clip in clips})
    if count > 1 and files is None:
        files = _guess_meaning(clips)
        notes.append(f"The {count} files were read as {_MEANINGS[files]}; data.files can change that.")
    for clip in clips:
        if clip.lacks == "id" and (count == 1 or files != "agents"):
            raise InputError(
                f"{clip.path} has no column of agent ids. Name it, as in data.columns: {{id: track}}. "
                "If each animal has its own file, give them all in data.path, with data.files: agents."
            )
        if clip.lacks == "time" and (count == 1 or files != "frames"):
            raise InputError(
                f"{clip.path} has no column of times or frame numbers. Name it, as in data.columns: "
                "{t: seconds}. If each frame has its own file, give them all in data.path, with "
                "data.files: frames."
            )
    if count == 1 or files == "runs":
        return clips
    groups = defaultdict(list)
    for clip in clips:
        groups[clip.label].append(clip)
    arrange = _in_sequence if files == "frames" else _side_by_side
    return [run for group in groups.values() for run in join(arrange(group, notes), notes)]


def join(clips: Sequence[Clip], notes: list[str]) -> list[Clip]:
    """The pieces of one run as one clip, or as a clip for each frame if the periodic box changes."""
    first = clips[0]
    for clip in clips:
        if _contents(clip) != _contents(first):
            raise InputError(
                f"{clip.path} and {first.path} differ in their columns, dimensions or frame rates, so they "
                "are not parts of one run. Check data.path and data.files."
            )
    changed = next((clip for clip in clips if clip.run.box != first.run.box), None)
    if changed is None:
        return [first if len(clips) == 1 else _merge(clips)]
    if first.run.a is None and first.columns.get("vx") != "fx":
        raise InputError(
            f"{changed.path}: the periodic box changes at time {changed.run.t[0]:.10g}, so differences of "
            "positions are not motion. Dump the forces (fx fy fz) too, or run at constant volume."
        )
    notes.append("The periodic box changes, so each frame is a run of its own.")
    return [
        replace(clip, run=clip.run.select(times=slice(frame, frame + 1)))
        for clip in clips
        for frame in range(len(clip.run.t))
    ]


def _contents(clip: Clip) -> tuple[object, ...]:
    shapes = {name: values.shape[3:] for name, values in all_arrays(clip.run).items()}
    return shapes, clip.clock, clip.fps, clip.epoch is None, clip.run.types is None


def _guess_meaning(clips: Sequence[Clip]) -> str:
    if all(len(clip.run.ids or ()) == 1 for clip in clips):
        return "agents"
    spans = sorted(tuple(clip.run.t[[0, -1]] + (clip.epoch or 0)) for clip in clips)
    overlap = any(later[0] <= earlier[1] for earlier, later in pairwise(spans))
    if all(clip.lacks == "time" for clip in clips) or (not overlap and all(a == b for a, b in spans)):
        return "frames"
    if overlap and not _share_ids(clips):
        raise InputError(
            f"{clips[0].path} and {clips[-1].path} hold different agents at the same times. "
            "Set data.files to agents if they moved together, or to runs if they did not."
        )
    return "runs"


def _share_ids(clips: Sequence[Clip]) -> bool:
    ids = [agent for clip in clips for agent in clip.run.ids or ()]
    return len(set(ids)) < len(ids)


def _in_sequence(clips: list[Clip], notes: list[str]) -> list[Clip]:
    """Gives times to the files that do not know their place in the run."""
    if all(clip.lacks == "time" for clip in clips):
        digits = [re.findall(r"[0-9]{1,15}", bare_name(clip.path)) for clip in clips]
        starts = [int(found[-1]) for found in digits if found]
        if len(set(starts)) == len(clips):
            notes.append("Frame numbers were taken from the names of the files.")
        else:
            starts = list(range(len(clips)))
            notes.append("Frames were numbered in the order of the files.")
    elif all(clip.clock == "frame" and "frame" not in clip.columns for clip in clips):
        starts = np.cumsum([0] + [clip.run.t[-1] + 1 for clip in clips[:-1]]).tolist()
    else:
        return clips
    return [
        replace(clip, run=replace(clip.run, t=clip.run.t + start))
        for clip, start in zip(clips, starts, strict=True)
    ]


def _side_by_side(clips: list[Clip], notes: list[str]) -> list[Clip]:
    """Names agents after their files, where ids do not tell them apart."""
    if not _share_ids(clips):
        return clips
    notes.append("The files use the same ids, so each agent is named after its file too.")
    names = [bare_name(clip.path) for clip in clips]
    if len(set(names)) < len(names):
        names = [str(clip.path) for clip in clips]
    return [
        replace(clip, run=replace(clip.run, ids=tuple(f"{name}:{agent}" for agent in clip.run.ids or ())))
        for clip, name in zip(clips, names, strict=True)
    ]


def _merge(clips: Sequence[Clip]) -> Clip:
    first = clips[0]
    epoch = min((clip.epoch for clip in clips if clip.epoch is not None), default=None)
    times = [clip.run.t + ((clip.epoch or 0) - (epoch or 0)) for clip in clips]
    t, index = unique_times(np.concatenate(times))
    frames = np.split(index, np.cumsum([len(part) for part in times[:-1]]))
    ids = tuple(sorted({agent for clip in clips for agent in clip.run.ids or ()}, key=natural_key))
    place = {agent: number for number, agent in enumerate(ids)}
    shapes = {name: values.shape[3:] for name, values in all_arrays(first.run).items()}
    arrays = blank_arrays(first.path, len(t), len(ids), shapes)
    types: dict[str, str] = {}
    for clip, frame in zip(clips, frames, strict=True):
        run = clip.run
        for name, kind in zip(run.ids or (), run.types or (), strict=False):
            if types.setdefault(name, kind) != kind:
                raise InputError(
                    f"{clip.path}: the agent '{name}' has another type in an earlier file. "
                    "If the files are separate runs, set data.files: runs."
                )
        rows, agents = np.nonzero(seen(run))
        cells = 0, frame[rows], np.array([place[name] for name in run.ids or ()])[agents]
        if (taken := np.isfinite(arrays["x"][cells][:, 0])).any():
            at = taken.argmax()
            raise InputError(
                f"{clip.path}: the agent '{ids[cells[2][at]]}' at time {run.t[rows[at]]:.10g} is also in "
                "an earlier file. If the files are separate runs, set data.files: runs."
            )
        for name, values in all_arrays(run).items():
            arrays[name][cells] = values[0, rows, agents]
    kinds = tuple(types[name] for name in ids) if types else None
    merged = Trajectories(t, **as_fields(arrays), types=kinds, ids=ids, box=first.run.box)
    return replace(first, run=merged, epoch=epoch)
