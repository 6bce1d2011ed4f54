"""A basis as the user asks for it, before the data give it a range."""

from dataclasses import dataclass

import numpy as np

from lddisc.model.splines import Axis, Basis
from lddisc.model.trajectories import Array

_THINNEST = 1e-6  # the relative width given to a range of a single value
# Fresh data fall a little outside any observed range, so an automatic basis reaches this share further,
# but comes no nearer to r = 0 than this share of the least r.
_MARGIN, _NEAREST = 0.005, 0.05


def thickened(ranges: Array) -> Array:
    return np.array([(low, max(high, low + _THINNEST * (abs(low) or 1))) for low, high in ranges])


@dataclass(frozen=True)
class BasisChoice:
    """Each tuple has an entry for r, and one for s if the kernel has a feature. No `cells` means auto."""

    cells: tuple[int, ...] = ()
    degrees: tuple[int, ...] = ()
    smooth: bool = True
    ranges: tuple[tuple[float, float], ...] | None = None
    edges: tuple[tuple[float, ...], ...] | None = None
    power: int = 0
    penalty: float = 0.0

    @property
    def auto(self) -> bool:
        return not self.cells

    @property
    def size(self) -> int:
        axes = zip(self.cells, self.degrees, strict=True)
        return int(np.prod([n + p if self.smooth else n * (p + 1) for n, p in axes], dtype=float))

    def over(self, ranges: Array) -> Basis:
        """The basis on these ranges, (axes, 2). For auto it is the simplest one, to start from."""
        if self.auto:
            wider = ranges + _MARGIN * np.outer(np.ptp(ranges, axis=1), [-1, 1])
            wider[0, 0] = max(wider[0, 0], _NEAREST * ranges[0, 0])
            return Basis(tuple(Axis(span, 1) for span in wider))
        edges = self.edges or [
            np.linspace(span[0], span[1], n + 1) for span, n in zip(ranges, self.cells, strict=True)
        ]
        axes = (
            Axis(np.array(own, dtype=float), p, self.smooth)
            for own, p in zip(edges, self.degrees, strict=True)
        )
        return Basis(tuple(axes), self.power)
