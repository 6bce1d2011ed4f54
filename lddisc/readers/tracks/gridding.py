"""The rows of one run to arrays of all times by all agents, in memory that grows only with the rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lddisc.readers.clips import Clip
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.tracks.resampling import on_one_clock
from lddisc.readers.tracks.rows import Rows

# A run with more cells than this is cut until each piece has no more than so many for each row.
_MANY_CELLS = 10**7
_CELLS_PER_ROW = 50


def to_clips(clip: Clip, rows: Rows, options: ReadOptions, notes: Notes) -> list[Clip]:
    """Copies of `clip` that hold the rows. There is one, unless the tracks are short and many."""
    rows = on_one_clock(clip, rows.without_copies(notes), options, notes)
    pieces = [rows]
    # Where hardly an id comes twice, the ids are wrong, and cutting would hide it.
    if rows.cells() > _MANY_CELLS and len(rows.t) >= 2 * len(rows.ids.unique()):
        pieces = list(_dense_pieces(rows))
    if len(pieces) > 1:
        notes.append(
            "The tracks are short and many, so the recording was cut in time into runs that fit in memory. "
            "No row is lost, but a track ends at each cut. Use dynamics.normalize: false."
        )
    return [replace(clip, run=replace(piece.to_run(), box=clip.run.box)) for piece in pieces]


def _dense_pieces(rows: Rows) -> Iterator[Rows]:
    if rows.cells() <= _CELLS_PER_ROW * len(rows.t):
        yield rows
        return
    times = np.unique(rows.t)
    early = rows.t < times[len(times) // 2]
    yield from _dense_pieces(rows.take(early))
    yield from _dense_pieces(rows.take(~early))
