"""The rows of one run to its clip, with one row for each agent and time, on one clock."""

from dataclasses import replace

from lddisc.readers.clips import Clip
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.tracks.resampling import on_one_clock
from lddisc.readers.tracks.rows import Rows


def with_rows(clip: Clip, rows: Rows, options: ReadOptions, notes: Notes) -> Clip:
    rows = on_one_clock(clip, rows.without_copies(notes), options, notes)
    return replace(clip, run=replace(rows.to_run(), box=clip.run.box))
