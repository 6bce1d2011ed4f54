"""Learned kernels sampled on a grid, as CSV for other programs."""

from collections.abc import Iterator, Mapping

import numpy as np

from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.system import FORCE, Slot
from lddisc.report.formats import Value, as_csv
from lddisc.report.views import View

_POINTS = {1: 1000, 2: 100}  # along each axis, by the number of axes
_MOST_ROWS, _FEWEST_POINTS = 500_000, 20


def _rows(kernel: Kernel, most: int, width: int) -> Iterator[tuple[Value, ...]]:
    axes = len(kernel.ranges)
    count = int(np.clip(most ** (1 / axes), _FEWEST_POINTS, _POINTS[axes]))
    grids = np.meshgrid(*(View(kernel).axis(k, count) for k in range(axes)), indexing="ij")
    points = [grid.ravel() for grid in grids]
    blank = [np.full(count**axes, np.nan)] * (width - axes)
    # A spreadsheet would take -inf for a formula, so an unbounded band is left empty.
    band = [np.where(np.isfinite(end), end, np.nan) for end in kernel.band(*points)]
    columns = [*points, *blank, kernel(*points), *band, kernel.determined(*points).astype(int)]
    return zip(*(column.tolist() for column in columns), strict=True)


def _file(kernels: Mapping[tuple[str, ...], Kernel], variables: tuple[str, ...]) -> str:
    """The keys are what a row begins with: the types on and by which its kernel acts, if any."""
    width = max(len(kernel.ranges) for kernel in kernels.values())
    header = [
        *("on", "by")[: len(next(iter(kernels)))],
        *variables[:width],
        "value",
        "low",
        "high",
        "determined",
    ]
    most = _MOST_ROWS // len(kernels)
    return as_csv([header]) + "".join(
        as_csv((*types, *row) for row in _rows(kernel, most, width)) for types, kernel in kernels.items()
    )


def kernel_files(estimate: Estimate) -> dict[str, str]:
    """One file for each role, so that no file is named after anything in the data."""
    names = estimate.known.type_names

    def types(slot: Slot) -> tuple[str, ...]:
        return () if len(names) == 1 else (names[slot.on], names[slot.by])[: 1 if slot.term == FORCE else 2]

    files = {
        f"{role}.csv": _file(
            {types(slot): kernel for slot, kernel in estimate.kernels.items() if slot.term == role},
            ("speed",) if role == FORCE else ("r", "s"),
        )
        for role in dict.fromkeys(slot.term for slot in estimate.kernels)
    }
    return files | ({"shape.csv": _file({(): estimate.shape}, ("r", "s"))} if estimate.shape else {})
