"""The commands that lead to a first config."""

import os
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lddisc.errors import InputError, suggest

if TYPE_CHECKING:
    from lddisc.readers import Recording
    from lddisc.readers.screen.points import Marks

_READ_WITH = (["dynamics", "d"], ["dynamics", "mass"])
_FIGURE, _PICTURES = "inspection.png", (".png", ".pdf", ".svg")


@click.command()
@click.argument("name", required=False)
def init(name: str | None) -> None:
    """Write the shipped config NAME as NAME.yaml, to edit. With no name, list them."""
    from lddisc.config.documents import shipped_configs

    shipped = shipped_configs()
    if name is None:
        for known, path in shipped.items():
            about = path.read_text("utf-8").partition("\n")[0].removeprefix("#").strip()
            click.echo(f"{known:{max(map(len, shipped))}}  {about}")
        return
    name = name.removesuffix(".yaml")
    if name not in shipped:
        raise InputError(f"There is no shipped config '{name}'. {suggest(name, shipped)}")
    target, created = Path(f"{name}.yaml"), False
    try:
        with target.open("xb") as file:
            created = True
            file.write(shipped[name].read_bytes())
    except FileExistsError:
        raise InputError(f"{target} exists, and will not be overwritten. Rename it first.") from None
    except OSError as error:
        if created:
            target.unlink()
        raise InputError(f"Cannot write {target}: {error.strerror}. Try another folder.") from None
    click.echo(f"Wrote {target}. Edit it, and run `lddisc report {target}`.")


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="A key of `data`, or dynamics.d or dynamics.mass, as in --set data.fps=16.",
)
@click.option(
    "--figure",
    is_flag=False,
    flag_value=_FIGURE,
    metavar="[NAME.png]",
    help=f"Draw the tracks, gaps and faults, as PNG, PDF or SVG. By default into {_FIGURE}.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def inspect(files: Sequence[str], settings: Sequence[str], figure: str | None, as_json: bool) -> None:
    """Say what data files hold and what is wrong with them, and print a config to start from.

    All else is printed as comments, so `lddisc inspect FILE > my.yaml` writes a config.
    """
    from lddisc import readers
    from lddisc.cli.printing import as_text, echo_json, printable
    from lddisc.config.loading import load_config
    from lddisc.config.reading import read_options
    from lddisc.readers.inspection import inspected
    from lddisc.readers.reading import read_leniently
    from lddisc.readers.screen.points import marks_in
    from lddisc.report.faults import artefact_tables, findings_at, wrap_warnings
    from lddisc.report.formats import one_line
    from lddisc.report.tables import gather

    if figure and not figure.lower().endswith(_PICTURES):  # `--figure tracks.csv` names no picture
        files, figure = [*files, figure], _FIGURE
    if not files:
        raise click.UsageError("Missing argument 'FILE...'.")
    for setting in settings:
        key = setting.partition("=")[0].strip().split(".")
        if key[:2] == ["data", "path"] or (key[0] != "data" and key[:2] not in _READ_WITH):
            raise InputError(
                f"--set {setting}: this has no say in how a file is read. "
                "Give a key of `data` other than its path, dynamics.d or dynamics.mass."
            )
    blank = {"data": {"path": ""}}
    options = read_options(load_config(blank, settings))
    # Absolute, because a config's paths are relative to wherever it is saved.
    paths = [Path(os.path.abspath(path)) for path in readers.find_files(files, Path())]
    recording, without_rate = read_leniently(paths, options)
    facts, config = inspected(recording, without_rate, paths, options)
    marks = [list(marks_in(run, not options.is_first_order)) for run in recording.runs]
    findings = [*recording.findings, *findings_at(chain(*marks), any(facts["wraps"]))]
    facts["findings"] = [own._asdict() for own in findings]
    facts["notes"] += [own.note for own in findings if own.note not in facts["notes"]]
    facts["notes"] += wrap_warnings(facts["wraps"])
    facts["figure"] = figure and _drawn(recording, marks, figure)
    if as_json:
        echo_json(facts | {"config": config})
        return
    comments = [f"{name + ':':12}{text}" for name, text in _described(facts).items() if text]
    for table in gather([{"tables": artefact_tables(findings)}]):
        comments += as_text(table).split("\n")
    comments += facts["notes"]
    click.echo(printable("".join(f"# {one_line(line)}\n" for line in comments) + config), nl=False)


def _drawn(recording: "Recording", marks: "Sequence[Sequence[Marks]]", name: str) -> str:
    from lddisc.report.canvas import drawing
    from lddisc.report.inspection import recording_figure

    try:
        with drawing():
            recording_figure(recording, marks).savefig(name)
    except OSError as error:
        raise InputError(f"Cannot write {name}: {error.strerror}. Give --figure another name.") from None
    return os.path.abspath(name)


def _described(facts: Mapping[str, Any]) -> dict[str, object]:
    crowd = f" ({facts['agents_at_once']} at once)" if facts["agents_at_once"] < facts["agents"] else ""
    step = facts["step"] and f"{facts['step']:.6g}" + (
        "" if facts["even_steps"] else " (the median: it varies)"
    )
    missing = f"{100 * facts['missing_share']:.3g}% of the points"
    if facts["gap_share"] != facts["missing_share"]:
        missing += f", {100 * facts['gap_share']:.3g}% between an agent's first and last sighting"
    types = facts["types"]
    return {
        "format": facts["format"],
        "runs": facts["runs"],
        "agents": f"{facts['agents']}{crowd}" + ", who enter and leave" * facts["agents_enter_and_leave"],
        "types": ", ".join(types[:12]) + (f", and {len(types) - 12} more" if types[12:] else ""),
        "frames": facts["frames"],
        "step": step,
        "extent": " by ".join(f"{low:.4g} to {high:.4g}" for low, high in facts["extent"]),
        "units": ", ".join(filter(None, (facts["length_unit"], facts["time_unit"]))),
        "box": " by ".join(f"{period:.6g}" if period else "open" for period in facts["box"] or ()),
        "missing": missing,
        "quantities": ", ".join(facts["quantities"]),
        "columns": ", ".join(
            ours if ours == theirs else f"{ours} = {theirs}" for ours, theirs in facts["columns"].items()
        ),
        "figure": facts["figure"],
    }
