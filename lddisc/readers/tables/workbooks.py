"""Excel workbooks. A sheet is written out as text, so that it may be laid out in all the same ways."""

import csv
import io
import re
import warnings
import zipfile
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any, BinaryIO

from lddisc.errors import InputError
from lddisc.readers.clips import Clip, held_in
from lddisc.readers.extras import blaming_damage, optional_library
from lddisc.readers.files import unpacking_limit
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.tables.delimited import parse_table
from lddisc.readers.tables.layout import HEAD_LINES, has_header
from lddisc.readers.tables.runs import read_table
from lddisc.readers.tables.sheets import choose_sheet


def read_workbook(path: Path, stream: BinaryIO, options: ReadOptions, notes: Notes) -> list[Clip]:
    openpyxl = optional_library("openpyxl", "excel", f"{path} is an Excel workbook")
    with blaming_damage(path, "Excel"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other features that it drops
        with zipfile.ZipFile(stream) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > (limit := unpacking_limit(path)):
            raise InputError(
                f"{path} unpacks to more than its limit of {limit / 1e9:.3g} GB. Save the sheet as CSV."
            )
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            heads = {name: _as_text(sheet, HEAD_LINES) for name, sheet in sheets.items()}
            likely = [name for name, head in heads.items() if has_header(head, options.named_columns)]
            likely = likely or [name for name, head in heads.items() if head.strip()]
            chosen = choose_sheet(path, list(sheets), likely, options, notes)
            text = _as_text(sheets[chosen])
            if re.search(r",,|,$|^,", text, re.MULTILINE):
                with closing(openpyxl.load_workbook(stream, read_only=True)) as as_typed:
                    empty = _without_result(as_typed[chosen], sheets[chosen])
                notes.count(
                    empty,
                    "formula(s) (has|have) no saved result, and (counts|count) as missing. "
                    "Save the file in Excel.",
                )
    return held_in("Excel", read_table(parse_table(path, text, options, notes), options, notes))


def _as_text(sheet: Any, most_rows: int | None = None) -> str:
    sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
    rows = [list(map(_cell_text, row)) for row in sheet.iter_rows(max_row=most_rows, values_only=True)]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _without_result(as_typed: Any, results: Any) -> int:
    as_typed.reset_dimensions()
    rows = zip(as_typed.iter_rows(values_only=True), results.iter_rows(values_only=True), strict=False)
    return sum(
        typed is not None and result is None for row in rows for typed, result in zip(*row, strict=False)
    )


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())
