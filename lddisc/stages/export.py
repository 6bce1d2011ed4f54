"""Writes a trial's kernels in forms that other programs read."""

from lddisc.report import lammps
from lddisc.report.samples import kernel_files
from lddisc.stages.learn import learned
from lddisc.stages.report import publish_in
from lddisc.stages.study import Content, Study


def export(study: Study, trial: int) -> Content:
    estimate = learned(study, trial)
    table, cautions = lammps.pair_table(estimate, study.experiment.population.group)
    texts = kernel_files(estimate) | ({lammps.FILE: table} if table else {})
    folder = publish_in(study, "export", {name: text.encode() for name, text in texts.items()}, trial)
    notes = ["low and high are the ends of the 95% band, and are empty where there are no data."]
    return {
        "tables": {},
        "notes": notes,
        "warnings": cautions,
        "files": [str(folder / name) for name in texts],
    }
