"""The report as files: one page that needs no other file, and its figures and tables beside it."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from textwrap import dedent
from typing import Any

from jinja2 import Environment, StrictUndefined

from lddisc.report.canvas import Picture
from lddisc.report.formats import PAGE, table_files
from lddisc.report.headlines import MOST_COMPARED
from lddisc.report.laws import gathered_laws
from lddisc.report.table_units import TableUnits
from lddisc.report.tables import POOLED, gather, sentences
from lddisc.version import __version__

# Each table's section. Any other belongs with the kernels.
_SECTIONS = {
    "discovery": ("terms_kept", "terms_rejected", "kind_gains", "kinds"),
    "conditions": ("differences", "swaps", "conditions", "term_support"),
    "predictions": (
        "trajectory_errors",
        "distribution_errors",
        "explained",
        "residual",
        "prediction",
        "forecasts",
        "calibration",
    ),
    "collective": (
        "individuals",
        "order",
        "scores",
        "shares",
        "confusion",
        "confusion_statistics",
        "indicators",
    ),
    "data": ("data", "noise", "kernels", "ranges"),
}


def picture_files(pictures: Sequence[Picture], folder: str = "") -> dict[str, bytes]:
    return {f"{folder}{own.name}.{suffix}": data for own in pictures for suffix, data in own.files.items()}


def report_files(
    title: str, extent: str, config: str, results: Mapping[int, Mapping[str, Any]], missing: str,
    units: TableUnits, kernels: Sequence[Picture], trajectories: Sequence[Picture],
    distributions: Sequence[Picture], conditions: Sequence[Picture] = (), pulls: Sequence[Picture] = (),
) -> dict[str, bytes]:  # fmt: skip
    """`results` are by trial, and `missing` says which trials are not among them."""
    tables = gather(results.values(), units)
    section_of = {name: section for section, names in _SECTIONS.items() for name in names}
    sections: dict[str, list] = {section: [] for section in ("kernels", *_SECTIONS)}
    for table in tables:
        sections[section_of.get(table.name.removesuffix("_at_T"), "kernels")].append(table)
    formulas, without_formula = gathered_laws(results)
    first = next(iter(results.values()))
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    environment.filters["dedent"] = dedent
    page = environment.from_string((files(__package__) / "page.html").read_text("utf-8")).render(
        title=title,
        extent=extent,
        version=__version__,
        config=config,
        chosen=first.get("chosen", ""),
        found_config=first.get("config", ""),
        trials=list(results),
        missing=missing,
        adequate=all(own.get("adequate", True) for own in results.values()),
        tables=sections,
        formulas=formulas,
        without_formula=without_formula,
        claim=first.get("claim", ""),
        findings=first.get("findings", ()),
        most_compared=MOST_COMPARED,
        pooled=POOLED,
        pulls=pulls,
        kernels=kernels,
        trajectories=trajectories,
        distributions=distributions,
        conditions=conditions,
        methods=first.get("methods", ""),
        **{
            kind: sentences(results, kind)
            for kind in ("compared", "discovered", "verdict", "warnings", "warnings_of_predictions", "notes")
        },
    )
    texts = {
        f"tables/{own.name}.{suffix}": text for own in tables for suffix, text in table_files(own).items()
    }
    # The page comes last, so that whoever finds it finds the rest.
    encoded = {name: text.encode(errors="replace") for name, text in (texts | {PAGE: page}).items()}
    return picture_files([*conditions, *pulls, *kernels, *trajectories, *distributions], "figures/") | encoded
