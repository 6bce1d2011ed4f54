"""Fills the lanes of rows that are assembled many times, and have a single frame of each pair.

A bundle then holds one neighbour each of eight agents. Each agent's are taken in the order of their argument,
so that the lanes mostly fall in the same few cells.
"""

import numpy as np

from lddisc.compiler.lanes import LANES, aligned_zeros
from lddisc.inference.regression.links import PANEL
from lddisc.inference.regression.rows import Rows

_FEWEST_PAIRS = 16  # of a usual row in a usual segment


def packed(rows: Rows) -> Rows:
    """With the same sums, but no acting agents. Spare lanes have no direction."""
    (segments, ends), width, used = rows.bounds.shape, rows.target.shape[1], rows.starts[-1]
    if used > len(rows.row) or used < _FEWEST_PAIRS * width * segments:
        return rows
    line = np.repeat(np.arange(segments) * width, rows.bounds[:, -1] - rows.bounds[:, 0]) + rows.row
    order = np.lexsort((rows.points[0, :used], line))
    line, counts = line[order], np.bincount(line, minlength=segments * width)
    depths = counts.reshape(-1, LANES).max(axis=1)
    firsts, rank = np.cumsum([0, *depths]), np.arange(used) - (np.cumsum(counts) - counts)[line]
    bundle = firsts[line // LANES] + rank * depths[line // LANES] // counts[line]
    points, direction = (
        aligned_zeros(len(own) * (firsts[-1] + 1) * LANES).reshape(len(own), -1, LANES)
        for own in (rows.points, rows.direction)
    )
    points[:, bundle] = rows.points[:, order, None]
    points[:, bundle, line % LANES] = rows.points[:, order]
    direction[:, bundle, line % LANES] = rows.direction[:, order]
    return rows._replace(
        bounds=firsts[(np.arange(segments)[:, None] * width + np.arange(ends) * PANEL) // LANES],
        starts=np.arange(firsts[-1] + 1) * LANES,
        row=np.repeat(np.arange(len(depths)) * LANES % width, depths),
        j=rows.j[:0],
        points=points.reshape(len(points), -1),
        direction=direction.reshape(len(direction), -1),
    )
