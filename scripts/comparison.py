"""Sets each result beside the published one, and judges it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from lddisc.report.digits import number
from lddisc.report.formats import as_csv, as_latex, as_markdown, latex_text, markdown_text
from lddisc.report.tables import Cell, Table

ESTIMATORS = {"paper": "the paper's basis", "auto": "basis: auto"}
RATIO, ACCURACY_POINTS, MASS_ERROR = 1.5, 3, 0.02
BOUNDS = (
    f"† marks a cell beyond its bound: an error or indicator over {RATIO} times worse than the published "
    f"one, an accuracy more than {ACCURACY_POINTS} points from it, or a mass more than {MASS_ERROR:.0%} off."
)
UNEXPLAINED = "Not explained."
_ERRORS = ("kernel_errors", "cleaned_kernel_errors", "trajectory_errors", "indicators")
_AT_T = ("confusion", "confusion_statistics", "indicators")
_ORDER = (
    *_ERRORS[:2], "masses", "shape", "trajectory_errors", "confusion_at_T", "confusion_statistics_at_T",
    "indicators_at_T", *_AT_T,
)  # fmt: skip
Record = Mapping[str, str]


def read_records(name: str) -> list[Record]:
    lines = Path(__file__).with_name(name).read_text("utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


@dataclass(frozen=True)
class Entry:
    """One cell of a table. The mappings are by estimator, and only a flagged cell has a remark."""

    table: str
    row: str
    column: str
    title: str
    published: Record | None
    cells: Mapping[str, Cell]
    texts: Mapping[str, str]
    remarks: Mapping[str, str]

    @property
    def published_text(self) -> str:
        printed = [self.published[key] for key in ("mean", "deviation")] if self.published else []
        # With as many digits as were printed.
        return " ± ".join(number(float(x), len(re.sub(r"e.*|\D", "", x).lstrip("0"))) for x in printed if x)


def is_beyond_bound(
    pattern: str, table: str, row: str, column: str, published: float, ours: float | None
) -> bool:
    """An undefined value is beyond any bound."""
    value, table = float("nan") if ours is None else ours, table.removesuffix("_at_T")
    if (pattern, table, column) == ("clustering", "indicators", "PI_1") and row.endswith("mean"):
        return not value >= published / RATIO  # the share of runs with the right number of clusters
    if table in _ERRORS:
        return not value <= RATIO * published
    if column == "accuracy":
        return not abs(value - published) <= ACCURACY_POINTS
    return (table, column) == ("masses", "error") and not value <= MASS_ERROR


def _remark(remarks: Sequence[Record], **place: str) -> str:
    def matches(record: Record, key: str) -> bool:
        return bool(re.fullmatch(re.escape(record[key]).replace(r"\*", ".*"), place[key]))

    return next((own["remark"] for own in remarks if all(matches(own, key) for key in place)), UNEXPLAINED)


def compare(
    system: str, pattern: str, results: Mapping[str, Sequence[Table]], published: Sequence[Record],
    remarks: Sequence[Record],
) -> Iterator[Entry]:  # fmt: skip
    """Every published cell, and every cell of ours in a table of that kind. `results` are by estimator."""
    cells: dict[tuple[str, str, str], dict[str, Cell]] = {}
    texts: dict[tuple[str, str, str], dict[str, str]] = {}
    for estimator, tables in results.items():
        for table in tables:
            header, *lines = table.lines()
            for row, *own in lines if table.name in _ORDER else ():
                for column, text in zip(header[1:], own, strict=True):
                    if text and column != "standard error":
                        cells.setdefault((table.name, row, column), {})[estimator] = table.rows[row][column]
                        texts.setdefault((table.name, row, column), {})[estimator] = text
    # Where a pattern is judged at two times, the paper's matrix and indicators are those at T.
    at_T = {name: f"{name}_at_T" for name in _AT_T if any(key[0] == f"{name}_at_T" for key in cells)}
    printed = {
        (at_T.get(own["table"], own["table"]), own["row"], own["column"]): own
        for own in published
        if own["system"] == system
    }
    for key in sorted(printed | dict.fromkeys(cells), key=lambda key: _ORDER.index(key[0])):
        table, row, column = key
        ours, record = cells.get(key, {}), printed.get(key)
        flagged = {
            name: _remark(
                remarks,
                system=system,
                estimator=name,
                table=table.removesuffix("_at_T"),
                row=row,
                column=column,
            )
            for name in results
            if record
            and is_beyond_bound(
                pattern, *key, float(record["mean"]), ours[name].mean if name in ours else None
            )
        }
        yield Entry(*key, Table(table, {}, table in at_T).title, record, ours, texts.get(key, {}), flagged)


def table_files(entries: Sequence[Entry], estimators: Sequence[str]) -> dict[str, str]:
    """The entries of one table as Markdown, CSV and LaTeX, by suffix."""
    header = ["row", "column", "published", *(ESTIMATORS[name] for name in estimators)]
    fields = ["row", "column", "published", "published deviation", "note"]
    fields += [
        f"{name}{part}" for name in estimators for part in ("", " deviation", " trials", " beyond bound")
    ]
    lines, beside, values, marks = [], [], [], _marks(entries)
    for entry in entries:
        record = entry.published or {}
        lines.append(
            [
                entry.row,
                entry.column,
                entry.published_text,
                *(_text(entry, name, marks) for name in estimators),
            ]
        )
        said = [f"†{marks[remark]} {remark}" for remark in dict.fromkeys(entry.remarks.values())]
        beside.append(
            " ".join([*said, f"(Published: {record['note']}.)" if record.get("note") else ""]).strip()
        )
        own: list[str | float | None] = [entry.row, entry.column]
        own += [float(record[key]) if record.get(key) else None for key in ("mean", "deviation")]
        own.append(record.get("note"))
        for name in estimators:
            cell = entry.cells.get(name, Cell(None, None, 0, 0))
            own += [cell.mean, cell.deviation, cell.count, entry.remarks.get(name)]
        values.append(own)
    noted = [[*line, note] for line, note in zip([header, *lines], ["remark", *beside], strict=True)]
    footnotes = "".join(f"\n{latex_text(f'†{k} {remark}')}\n" for remark, k in marks.items())
    return {
        "md": f"{entries[0].title}\n\n{as_markdown(noted if any(beside) else [header, *lines])}",
        "csv": as_csv([fields, *values]),
        "tex": f"% {entries[0].title}\n{as_latex([header, *lines])}{footnotes}",
    }


def _marks(entries: Sequence[Entry]) -> dict[str, int]:
    remarks = dict.fromkeys(remark for entry in entries for remark in entry.remarks.values())
    return {remark: k for k, remark in enumerate(remarks, 1)}


def _text(entry: Entry, estimator: str, marks: Mapping[str, int]) -> str:
    flag = f" †{marks[entry.remarks[estimator]]}" if estimator in entry.remarks else ""
    return entry.texts.get(estimator, "n/a") + flag


def summary(entries: Sequence[Entry], estimators: Sequence[str]) -> str:
    """All of a system's entries as one Markdown table, in which the columns of a row share a cell."""
    marks, rows = _marks(entries), []
    # The errors before and after cleaning have the same rows, so they share them.
    for _, group in groupby(entries, lambda entry: entry.table.removeprefix("cleaned_")):
        part, by_row = list(group), {}
        for entry in part:
            by_row.setdefault(entry.row, []).append(entry)
        columns = [entry.column for entry in next(iter(by_row.values()))]
        names = "before / after cleaning" if part[0].table != part[-1].table else " / ".join(columns)
        rows.append(
            f"| **{markdown_text(part[0].title)}**: {markdown_text(names)} |" + " |" * (1 + len(estimators))
        )
        for row, own in by_row.items():
            printed = [entry.published_text for entry in own]
            texts = [row, " / ".join(text or "–" for text in printed) if any(printed) else ""]
            texts += [" / ".join(_text(entry, name, marks) for entry in own) for name in estimators]
            rows.append("| " + " | ".join(map(markdown_text, texts)) + " |")
    header = as_markdown([["", "published", *(ESTIMATORS[name] for name in estimators)]])
    footnotes = "".join(f"\n- †{k} {remark}" for remark, k in marks.items())
    return header + "\n".join(rows) + "\n" + footnotes + "\n" * bool(footnotes)
