"""Tells trials that are left to jobs of their own from those that a command was stopped before."""

from pathlib import Path

from lddisc.stages.study import Study, trial_folder
from lddisc.storage import DamagedFile, record_key, write_record
from lddisc.storage.ownership import require_ours

_ALONE = "alone"


def _mark(study: Study, trial: int) -> Path:
    return trial_folder(study.folder, trial) / f"{_ALONE}.h5"


def mark_alone(study: Study, trial: int) -> None:
    """Note that the trials of this run are started one by one, as by the jobs of an array."""
    if study.experiment.config.trials > 1 and not _mark(study, trial).exists():
        with study.writing(trial):
            write_record(_mark(study, trial), _ALONE, "", {}, study.provenance)


def _is_finished(study: Study, trial: int) -> bool:
    """Either of the last two stages will do: they share their costly part."""
    try:
        return any(
            record_key(study.path(stage, trial), stage) == study.key(stage, trial)
            for stage in ("evaluate", "emergent")
        )
    except DamagedFile:  # reading it will say so, or with --force repair it
        return True


def trials_to_report(study: Study, only: int | None) -> list[int]:
    """All of them, unless they are started one by one: then the others are left to their own jobs."""
    every = study.trials(None)
    finished = [trial for trial in every if trial == only or _is_finished(study, trial)]
    marks = [path for trial in every if (path := _mark(study, trial)).exists()]
    if only is not None or (finished and marks):
        return finished
    # This command takes on every trial, and so must the same one after an interruption.
    for path in marks:
        require_ours(path)
        path.unlink(missing_ok=True)
    return every
