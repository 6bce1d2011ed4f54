"""Writes a trial's kernels in forms that other programs read."""

from lddisc.errors import InputError, suggest
from lddisc.readers import Recording
from lddisc.report import lammps
from lddisc.report.samples import kernel_files
from lddisc.stages.learn import learned
from lddisc.stages.report import publish_in
from lddisc.stages.study import Content, Study

_ASK_FOR_UNITS = (
    "The unit style is not known, so the pair table is in the units of the data, which is wrong for LAMMPS's "
    "metal, real and electron. Name the style with --units."
)


def _unit_style(recording: Recording | None, given: str | None) -> str | None:
    stated = recording.units if recording else None
    if given is not None and given not in lammps.FORCE_UNITS:
        raise InputError(f"--units {given}: LAMMPS has no such style. {suggest(given, lammps.FORCE_UNITS)}")
    if given and stated and given != stated:
        raise InputError(f"--units {given}: the data are in {stated} units. Leave the option out.")
    return given or (stated if stated in lammps.FORCE_UNITS else None)


def _is_dump(recording: Recording | None) -> bool:
    return recording is not None and "LAMMPS" in recording.format


def _is_in_force_units(recording: Recording | None) -> bool:
    """Whether the model was fitted to a dump's forces as they stand, and not to accelerations."""
    return recording is not None and _is_dump(recording) and "fx" in recording.columns.values()


def export(study: Study, trial: int, units: str | None = None) -> Content:
    """`units` is the LAMMPS unit style that the model's masses, lengths and times are in."""
    recording = study.recording
    units = _unit_style(recording, units)
    estimate = learned(study, trial)
    is_converted = _is_in_force_units(recording)
    factor = lammps.FORCE_UNITS[units] if units and not is_converted else 1.0
    table, cautions = lammps.pair_table(estimate, study.experiment.population.group, units, factor)
    texts = kernel_files(estimate) | ({lammps.FILE: table} if table else {})
    folder = publish_in(study, "export", {name: text.encode() for name, text in texts.items()}, trial)
    notes = ["low and high are the ends of the 95% band, and are empty where there are no data."]
    if not table:
        notes.append("No kernel is a central force of the distance alone, so there is no LAMMPS pair table.")
    elif not units and not is_converted:
        (cautions if _is_dump(recording) else notes).append(_ASK_FOR_UNITS)
    elif factor != 1 and set(estimate.known.mass) == {1}:
        cautions.append("The pair table is for a mass of 1. For the atoms' own, set dynamics.mass.")
    return {
        "tables": {},
        "notes": notes,
        "warnings": cautions,
        "files": [str(folder / name) for name in texts],
    }
