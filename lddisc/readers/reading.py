"""From files to a recording: choose each file's reader by its content, then treat all formats alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import DEFAULT_TYPE, VECTORS, Trajectories
from lddisc.readers.arrays.containers import container_format
from lddisc.readers.clips import Clip, seen, with_given_types
from lddisc.readers.files import load_bytes
from lddisc.readers.inputs import all_arrays, as_fields
from lddisc.readers.options import ReadOptions
from lddisc.readers.text import decode_with_notes
from lddisc.readers.tracks.clock import lacks_frame_rate, settle_times
from lddisc.readers.tracks.joining import combine
from lddisc.readers.tracks.phases import with_continuous_phase

LAMMPS = "LAMMPS dump"
# An axis along which agents move less than this share of their widest range is a dummy.
_FLAT = 1e-9


@dataclass(frozen=True)
class Recording:
    """Measured runs, each with M = 1, and how they were read.

    columns: our names to the file's. masses: by type, where the file gives them.
    notes: whatever was assumed or dropped. units: the LAMMPS unit style, where it is known.
    """

    runs: tuple[Trajectories, ...]
    format: str
    columns: Mapping[str, str]
    masses: Mapping[str, float] | None = None
    notes: tuple[str, ...] = ()
    units: str | None = None


def read(paths: Sequence[Path], options: ReadOptions) -> Recording:
    """The runs in the files. Anything wrong or ambiguous in them raises InputError."""
    recording, without_rate = read_leniently(paths, options)
    if without_rate:
        raise InputError(f"{without_rate} counts frames but gives no frame rate. Set data.fps.")
    return recording


def read_leniently(paths: Sequence[Path], options: ReadOptions) -> tuple[Recording, Path | None]:
    """The recording, and the first file whose times are left in frames for want of a rate."""
    if not paths:
        raise InputError("data.path names no file.")
    pieces = [clip for path in paths for clip in _read_file(Path(path), options)]
    notes = [note for clip in pieces for note in clip.notes]
    pieces = [replace(clip, run=_clean(clip, options.d, notes)) for clip in pieces]
    clips = [clip for clip in combine(pieces, options.files, notes) if seen(clip.run).any()]
    if not clips:
        raise InputError(f"{paths[0]} holds no complete position. Check data.columns.")
    _require_alike(clips)
    runs = with_continuous_phase([_finish(clip, options, notes) for clip in clips], notes)
    masses = _common_masses(pieces, notes)
    if clips[0].format == LAMMPS and options.types is None:
        runs, masses = _without_lone_type(runs, masses)
    if all(seen(run).sum(axis=1).max() < 2 for run in runs):
        notes.append("No two agents are ever seen at the same time, so no interaction can be learned.")
    formats = ", ".join(dict.fromkeys(clip.format for clip in pieces))
    recording = Recording(tuple(runs), formats, dict(clips[0].columns), masses, tuple(dict.fromkeys(notes)))
    return recording, next((clip.path for clip in clips if lacks_frame_rate(clip, options.fps)), None)


def is_dummy_axis(run: Trajectories, axis: int) -> bool:
    """Whether every agent keeps its own value along the axis, as with a zero z or a body height."""
    x = run.x[0]
    ranges = np.nan_to_num(np.fmax.reduce(x) - np.fmin.reduce(x)).max(axis=0)
    if ranges.max() == 0:  # nobody moves, as in a single frame: then only one plane for all is telling
        ranges = np.nan_to_num(np.fmax.reduce(x, axis=(0, 1)) - np.fmin.reduce(x, axis=(0, 1)))
    return bool(ranges[axis] <= _FLAT * ranges.max())


def _read_file(path: Path, options: ReadOptions) -> list[Clip]:
    from lddisc.readers.arrays.runs import read_arrays
    from lddisc.readers.simulators.lammps import read_dump
    from lddisc.readers.tables.delimited import parse_table
    from lddisc.readers.tables.runs import read_table

    try:
        raw = load_bytes(path)
        if container := container_format(raw):
            return read_arrays(path, raw, container, options)
        text, notes = decode_with_notes(raw, str(path), options.encoding)
        del raw
        if "\nITEM: " in text[:4096]:
            clips = read_dump(path, text, LAMMPS, options)
        else:
            clips = read_table(parse_table(path, text, options), options)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Split it into shorter files.") from None
    return [replace(clip, notes=(*notes, *clip.notes)) for clip in clips]


def _clean(clip: Clip, d: int | None, notes: list[str]) -> Trajectories:
    """The run in `d` dimensions, with NaN for all that is known of an agent without a full position."""
    run = clip.run
    found = run.x.shape[3]
    arrays = all_arrays(run)
    if d is not None and d != found:
        if d > found or found > 3:
            raise InputError(
                f"{clip.path} has {found} coordinates, but dynamics.d is {d}. "
                "Correct dynamics.d, or name the coordinates in data.columns."
            )
        for axis in range(d, found):
            varies = "" if is_dummy_axis(run, axis) else ", although agents move along it"
            notes.append(f"{'xyz'[axis]} was dropped because dynamics.d is {d}{varies}.")
        arrays |= {name: arrays[name][..., :d] for name in VECTORS if name in arrays}
    visible = np.asarray(np.isfinite(arrays["x"]).all(axis=-1))
    for name, values in arrays.items():
        known = visible[..., None] if values.ndim == 4 else visible
        arrays[name] = np.where(known & np.isfinite(values), values, np.nan)
    return replace(run, **as_fields(arrays), box=run.box and run.box[:d])


def _require_alike(clips: Sequence[Clip]) -> None:
    def contents(run: Trajectories) -> str:
        names = list(all_arrays(run)) + ["type"] * (run.types is not None)
        return f"{', '.join(names)} in {run.x.shape[3]} dimensions"

    first = clips[0]
    for clip in clips:
        if contents(clip.run) != contents(first.run):
            raise InputError(
                f"{first.path} has {contents(first.run)}, but {clip.path} has {contents(clip.run)}. "
                "All runs need the same: check data.path, or leave a column out with data.columns."
            )


def _finish(clip: Clip, options: ReadOptions, notes: list[str]) -> Trajectories:
    run = replace(clip.run, t=settle_times(clip, options.fps, notes))
    d = run.x.shape[3]
    if options.box is not None:
        periods = np.asarray(options.box, dtype=float)
        if periods.ndim and len(periods) != d:
            raise InputError(f"{clip.path} has {d} coordinates, but data.box has {len(periods)} periods.")
        if run.box:
            notes.append("data.box replaces the box in the file.")
        run = replace(run, box=tuple(np.broadcast_to(periods, d).tolist()))
    if run.box and not any(run.box):
        run = replace(run, box=None)
    return with_given_types(clip.path, run, options)


def _common_masses(clips: Sequence[Clip], notes: list[str]) -> dict[str, float] | None:
    pairs = {pair for clip in clips for pair in (clip.masses or {}).items()}
    masses = dict(sorted(pairs))
    if len(masses) < len(pairs) or np.isnan(list(masses.values())).any():
        notes.append("Atoms of one type differ in mass, which one mass for each type cannot describe.")
        return None
    return masses or None


def _without_lone_type(
    runs: list[Trajectories], masses: dict[str, float] | None
) -> tuple[list[Trajectories], dict[str, float] | None]:
    """LAMMPS numbers its types even when there is only one."""
    if len({name for run in runs for name in run.agent_types}) > 1:
        return runs, masses
    lone_mass = {DEFAULT_TYPE: next(iter(masses.values()))} if masses else None
    return [replace(run, types=None) for run in runs], lone_mass
