"""Result tables, gathered over trials."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

TITLES = {
    "terms_kept": "Terms that were kept, and their gain on held-out data",
    "terms_rejected": "Terms that were rejected, and what they would gain",
    "kind_gains": "Held-out gain of each further kind",
    "kinds": "The kind of each agent, the least sure first",
    "data": "Data",
    "kernels": "Learned kernels",
    "ranges": "Ranges that the kernels were learned on",
    "constants": "Constant kernels, and the ends of their 95% bands",
    "noise": "Noise (standard deviation)",
    "diffusion": "Random forces",
    "shape": "The shared shape",
    "masses": "Masses",
    "strengths": "Strengths",
    "kernel_errors": "Kernel errors",
    "cleaned_kernel_errors": "Kernel errors as a strength times the shared shape",
    "diffusion_errors": "Diffusion coefficient D, true and estimated",
    "distribution_errors": "Relative distance of the learned model's distributions from the true ones",
    "trajectory_errors": "Trajectory errors, over initial conditions",
    "explained": "Share of held-out motion explained",
    "residual": "Held-out residual",
    "prediction": "Short predictions on held-out data (root mean square)",
    "forecasts": "Held-out forecasts: error over that of constant velocity, with 95% intervals",
    "calibration": "Share of held-out positions within the predicted spread (%)",
    "order": "Order of the group",
    "scores": "Mean score of the pattern",
    "shares": "Share of runs that show the pattern (%)",
    "confusion": "Confusion matrix (%)",
    "confusion_statistics": "Statistics of the confusion matrix (%)",
    "indicators": "Pattern indicators, over initial conditions",
}
_MORE_DIGITS = {
    "constants": 6,
    "masses": 6,
    "strengths": 6,
    "shape": 8,
    "explained": 6,
    "confusion": 4,
    "confusion_statistics": 4,
}
_ROUND_OFF = 1e-12  # a deviation below this share of the mean says nothing


@dataclass(frozen=True)
class Cell:
    """The mean and deviation over the `count` of `trials` in which the value is defined."""

    mean: float | None
    deviation: float | None
    count: int
    trials: int

    @classmethod
    def of(cls, values: Sequence[float | None]) -> "Cell":
        defined = [value for value in values if value is not None]
        if len(set(defined)) < 2:
            return cls(
                defined[0] if defined else None, 0.0 if defined[1:] else None, len(defined), len(values)
            )
        deviation = float(np.std(defined, ddof=1)) if np.isfinite(defined).all() else np.inf
        return cls(float(np.mean(defined)), deviation, len(defined), len(values))

    def text(self, digits: int = 3) -> str:
        if self.mean is None:
            return "n/a"
        deviation = self.deviation or 0
        spread = f" ± {number(deviation, 2)}" if deviation > _ROUND_OFF * abs(self.mean) else ""
        return (
            number(self.mean, digits)
            + spread
            + (f" ({self.count} of {self.trials} trials)" if self.count < self.trials else "")
        )


def number(value: float, digits: int) -> str:
    if isinstance(value, int) or value == 0 or not np.isfinite(value):
        return f"{value:.0f}"
    if 0.01 <= abs(value) < 10**digits:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


@dataclass(frozen=True)
class Table:
    name: str
    rows: Mapping[str, Mapping[str, Cell]]
    also_at_T: bool = False

    @property
    def title(self) -> str:
        kind = self.name.removesuffix("_at_T")
        return TITLES[kind] + (", at T" if kind != self.name else ", at T_f" * self.also_at_T)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows.values() for column in row))

    def lines(self) -> list[list[str]]:
        """The header and the rows, as text."""
        digits = _MORE_DIGITS.get(self.name.removesuffix("_at_T"), 3)

        def text(row: Mapping[str, Cell], column: str) -> str:
            return (
                row[column].text(
                    2 if column in ("error", "standard error", "misfit") and digits > 4 else digits
                )
                if column in row
                else ""
            )

        return [
            ["", *self.columns],
            *([name, *(text(row, column) for column in self.columns)] for name, row in self.rows.items()),
        ]


def gather(results: Iterable[Mapping[str, Any]]) -> list[Table]:
    """From one stage's result in each trial."""
    by_trial = [result["tables"] for result in results]
    tables = []
    for name in dict.fromkeys(name for own in by_trial for name in own):
        places = dict.fromkeys(
            (row, column) for own in by_trial for row, cells in own.get(name, {}).items() for column in cells
        )
        rows: dict[str, dict[str, Cell]] = {}
        for row, column in places:
            rows.setdefault(row, {})[column] = Cell.of(
                [own.get(name, {}).get(row, {}).get(column) for own in by_trial]
            )
        tables.append(Table(name, rows, any(f"{name}_at_T" in own for own in by_trial)))
    return tables


def sentences(results: Mapping[int, Mapping[str, Any]], kind: str) -> list[str]:
    """The notes, warnings, laws or verdicts of some trials. One that is not shared names its trials."""
    said: dict[str, list[int]] = {}
    for trial, result in results.items():
        for text in result.get(kind, ()):
            said.setdefault(text, []).append(trial)
    return [
        text
        if len(own) == len(results)
        else f"Trial{'s' * (len(own) > 1)} {', '.join(map(str, own))}: {text}"
        for text, own in said.items()
    ]
