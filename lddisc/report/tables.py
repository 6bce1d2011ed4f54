"""Result tables, gathered over trials."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lddisc.report.digits import error, number, percent, percentage, supported, with_deviation
from lddisc.report.symbols import labelled, quantity
from lddisc.report.table_units import NO_UNITS, TableUnits

POOLED = "For all recordings together:"  # above the findings that follow those of a comparison
TITLES = {
    "terms_kept": "Terms that were kept, and their gain on held-out data",
    "terms_rejected": "Terms that were rejected, and what they would gain",
    "kind_gains": "Held-out gain of each further kind",
    "kinds": "The kind of each agent, the least sure first",
    "interaction": "What only the interactions explain on held-out data, with its 95% interval",
    "conditions": "Conditions, and the medians of their recordings",
    "differences": "Relative changes (%) with their 95% intervals. A kernel's p also tests its shape",
    "swaps": "Change of the group (%): as recorded, and in simulation with parts of the other rule",
    "term_support": "How often each term is chosen over resampled recordings (%)",
    "data": "Data",
    "artefacts": "Artefacts of the tracker, the clock and the camera",
    "kernels": "Learned kernels",
    "ranges": "Ranges that the kernels were learned on",
    "constants": "Constant kernels, and the ends of their 95% bands",
    "noise": "Noise (standard deviation)",
    "diffusion": "Random forces: D, and the ends of its 95% interval",
    "timings": "Delays and memory, and the ends of their 95% intervals",
    "kicks": "Kicks in the random force: how often, how large on each axis, and their share of D",
    "bursts": "Bursts in the recording: how often, the usual rise in speed, and the time at rest",
    "free_runs": "The recording's means with their 95% intervals, beside the model's once let go",
    "shape": "The shared shape",
    "masses": "Masses",
    "strengths": "Strengths",
    "own_strengths": "Strengths of individuals, and the ends of their 95% intervals",
    "individuals": "Individuals of the first run, with 95% intervals, and how far ahead each turns",
    "strength_errors": "Errors of the strengths, and the share of their intervals that hold the truth",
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
# Programs look a column up by its stored name, which readers do not see.
_HEADINGS = {
    "% of the motion": "variance explained (%)",
    "over what it needs": "gain / least gain to be kept",
    "in standard errors": "gain / standard error",
    "% of the pull": "share of the force (%)",
    ("interaction", "% of the motion"): "root mean square (% of the motion's)",
}
Style = Callable[[float], str]

# How the values of a table are written, and of a column in any table. Others get three digits.
_TABLE_STYLES: dict[str, Style] = {
    **dict.fromkeys(("data", "artefacts"), "{:.10g}".format),  # as stored
    **dict.fromkeys(
        ("terms_kept", "terms_rejected", "kind_gains", "interaction"),
        lambda value: f"{float(f'{value:.2g}'):g}",
    ),
    "swaps": lambda value: f"{value:+z.1f}",
    "term_support": "{:.0f}".format,
    "individuals": lambda value: f"{round(value, 3) + 0.0:.2g}",
    **dict.fromkeys(("kinds", "explained"), percent),
    **dict.fromkeys(("calibration", "shares", "confusion", "confusion_statistics"), percentage),
    **dict.fromkeys(("distribution_errors", "trajectory_errors", "residual", "noise"), error),
}
_COLUMN_STYLES: dict[str, Style] = dict.fromkeys(
    ("error", "standard error", "misfit", "position error", "xi error", "adjusted p"), error
)
# The columns whose digits follow from the standard error or the interval in their row.
_ESTIMATES = ("estimate", "true", "exponent", "D", "ratio", "low", "high")
_RANGE_END = re.compile(r"(.*)\b(?:from|to)")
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

    def text(self, style: Style = number) -> str:
        """A deviation sets the digits, in place of the style."""
        if self.mean is None:
            return "n/a"
        if not (self.deviation and self.deviation > _ROUND_OFF * abs(self.mean)):
            text = style(self.mean)
        elif style is percent:
            text = f"({with_deviation(100 * self.mean, 100 * self.deviation)})%"
        else:
            text = with_deviation(self.mean, self.deviation)
        return text + f" ({self.count} of {self.trials} trials)" * (self.count < self.trials)


def _doubt(means: Mapping[str, float]) -> float | None:
    """A row's standard error, or else the shorter arm of its interval."""
    if "standard error" in means:
        return means["standard error"]
    middle = next((means[column] for column in _ESTIMATES if column in means), 0.0)
    arms = (abs(means[end] - middle) for end in ("low", "high") if end in means)
    return min(filter(None, arms), default=None)


def _style(table: str, row: Mapping[str, Cell], column: str) -> Style:
    if style := _COLUMN_STYLES.get(column) or _TABLE_STYLES.get(table):
        return style
    means = {name: cell.mean for name, cell in row.items() if cell.mean is not None}
    if column in _ESTIMATES:
        return partial(supported, doubt=_doubt(means))
    # The ends of a narrow range far from 0 must not read the same.
    if (end := _RANGE_END.fullmatch(column)) and column in means:
        width = means[end[1] + "to"] - means[end[1] + "from"]
        if width < abs(means[column]) / 10:
            return partial(supported, doubt=width)
    return number


@dataclass(frozen=True)
class Table:
    name: str
    rows: Mapping[str, Mapping[str, Cell]]
    also_at_T: bool = False
    units: TableUnits = NO_UNITS

    @property
    def title(self) -> str:
        kind = self.name.removesuffix("_at_T")
        return TITLES[kind] + (", at T" if kind != self.name else ", at T_f" * self.also_at_T)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows.values() for column in row))

    def lines(self) -> list[list[str]]:
        """The header and the rows, as text. A unit heads its column, or its row, or follows a cell."""
        kind, columns = self.name.removesuffix("_at_T"), self.columns
        units = {
            name: {own: self.units.at(kind, name, own) for own in row} for name, row in self.rows.items()
        }
        heads = {own: _shared(row[own] for row in units.values() if own in row) for own in columns}
        shown = {own: _HEADINGS.get((kind, own)) or _HEADINGS.get(own, own) for own in columns}
        lines = [["", *(labelled(shown[own], heads[own]) for own in columns)]]
        for name, row in self.rows.items():
            left = {own: "" if heads[own] else unit for own, unit in units[name].items()}
            head = _shared(left.values())
            texts = {
                own: quantity(
                    cell.text(_style(kind, row, own)), "" if head or cell.mean is None else left[own]
                )
                for own, cell in row.items()
            }
            lines.append(
                [labelled(self.units.row_name(kind, name), head), *(texts.get(own, "") for own in columns)]
            )
        return lines


def _shared(units: Iterable[str]) -> str:
    distinct = set(units)
    return distinct.pop() if len(distinct) == 1 else ""


def gather(results: Iterable[Mapping[str, Any]], units: TableUnits = NO_UNITS) -> list[Table]:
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
        tables.append(Table(name, rows, any(f"{name}_at_T" in own for own in by_trial), units))
    return tables


def sentences(results: Mapping[int, Mapping[str, Any]], kind: str) -> list[str]:
    """The notes, warnings, laws or verdicts of some trials."""
    said: dict[str, list[int]] = {}
    for trial, result in results.items():
        for text in result.get(kind, ()):
            said.setdefault(text, []).append(trial)
    return [of_trials(text, own, len(results)) for text, own in said.items()]


def of_trials(text: str, trials: Sequence[int], count: int) -> str:
    """What does not hold in all `count` trials names its own."""
    if len(trials) == count:
        return text
    return f"Trial{'s' * (len(trials) > 1)} {', '.join(map(str, trials))}: {text}"
