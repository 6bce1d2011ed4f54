"""A basis as the user asks for it, before the data give it a range."""

from dataclasses import dataclass

import numpy as np

from lddisc.dynamics.splines import Axis, Basis
from lddisc.dynamics.trajectories import Array

_THINNEST = 1e-6  # the relative width given to a range of a single value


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
        spans = [(low, max(high, low + _THINNEST * (abs(low) or 1))) for low, high in ranges]
        if self.auto:
            return Basis(tuple(Axis(np.array(span), 1) for span in spans))
        edges = self.edges or [np.linspace(*span, n + 1) for span, n in zip(spans, self.cells, strict=True)]
        axes = (
            Axis(np.array(own, dtype=float), p, self.smooth)
            for own, p in zip(edges, self.degrees, strict=True)
        )
        return Basis(tuple(axes), self.power)
