"""Results on stdout, as short tables or as JSON. Warnings go to stderr."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import click

from lddisc.inference.findings import Interaction, Status
from lddisc.report.laws import gathered_laws
from lddisc.report.table_units import NO_UNITS, TableUnits
from lddisc.report.tables import POOLED, Table, gather, sentences

Results = Mapping[int, Mapping[str, Any]]
_WORST_FIRST = (Status.INADEQUATE, Status.INCONCLUSIVE, Status.ADEQUATE)


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def echo_json(tree: Any) -> None:
    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [strict(entry) for entry in value]
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(strict(tree), indent=1))


def as_text(table: Table) -> str:
    lines = table.lines()
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        [table.title, *("  " + "   ".join(map(str.ljust, line, widths)).rstrip() for line in lines)]
    )


def _adequacy(stages: Mapping[str, Results]) -> dict[str, Any]:
    """The verdict over all trials: the worst status, and the interaction if they agree on it."""
    judged = [own for results in stages.values() for own in results.values() if "adequate" in own]
    if not judged:
        return {}
    interaction, *others = {own["interaction"] for own in judged}
    return {
        "adequate": all(own["adequate"] for own in judged),
        "status": min((own["status"] for own in judged), key=_WORST_FIRST.index),
        "interaction": Interaction.UNKNOWN if others else interaction,
    }


def _headlines(results: Results) -> dict[str, Any]:
    """The first trial's, if it has any."""
    return {key: own[key] for own in results.values() for key in ("claim", "findings") if key in own}


def _answer(results: Results) -> list[str]:
    if not (found := _headlines(results)):
        return []
    lines = [f"- {own}" for own in found["findings"]]
    return ["\n".join([POOLED] * bool(lines and sentences(results, "compared")) + lines), found["claim"]]


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(printable(f"Warning: {warning}"), err=True)


def _echo(parts: Iterable[str], facts: Mapping[str, Any]) -> None:
    listed = "\n".join(
        f"{name}:\n  " + "\n  ".join(value) if isinstance(value, list) else f"{name}: {value}"
        for name, value in facts.items()
        if value
    )
    click.echo(printable("\n\n".join(filter(None, [*parts, listed]))))


def show_briefly(results: Results, facts: Mapping[str, Any]) -> None:
    """What the first screen of the report says."""
    _warn(sentences(results, "warnings"))
    more = "The report has the model, its checks and all tables. --tables prints them here."
    _echo(["\n".join(sentences(results, "compared")), *_answer(results), more], facts)


def show(
    stages: Mapping[str, Results], facts: Mapping[str, Any], as_json: bool, units: TableUnits = NO_UNITS
) -> None:
    """The results of some stages, by trial. `facts` are further entries, such as the files written."""
    tables = {table.name: table for results in stages.values() for table in gather(results.values(), units)}
    said = {
        kind: [text for results in stages.values() for text in sentences(results, kind)]
        for kind in ("compared", "discovered", "verdict", "laws", "notes", "warnings")
    }
    chosen = next((result["chosen"] for result in stages.get("learn", {}).values()), "")
    config = next(
        (own["config"] for results in stages.values() for own in results.values() if "config" in own), ""
    )
    _warn(said["warnings"])
    if as_json:
        cells = {
            name: {
                row: {column: asdict(cell) for column, cell in own.items()} for row, own in table.rows.items()
            }
            for name, table in tables.items()
        }
        trials = sorted({trial for results in stages.values() for trial in results})
        texts = {"chosen": chosen, "config": config} | _headlines(stages.get("report", {}))
        echo_json({**facts, "trials": trials, "tables": cells, **said, **_adequacy(stages), **texts})
        return
    parts = [
        "\n".join(said["compared"]),
        *_answer(stages.get("report", {})),
        *("\n".join(said[own]) for own in ("discovered", "verdict")),
        *map(as_text, tables.values()),
    ]
    laws = [line for results in stages.values() for lines in gathered_laws(results) for line in lines]
    parts.append("\n  ".join(["As a formula", *laws]) if laws else "")
    parts.append(f"# This config repeats the fit, with no search.\n{config.rstrip()}" if config else "")
    parts.append(
        f"# Chosen from the data. Paste this into a config to fix it.\n{chosen.rstrip()}"
        if chosen and len(stages) == 1
        else ""
    )
    _echo([*parts, "\n".join(said["notes"])], facts)
