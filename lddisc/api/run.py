"""A run directory, as its user sees it."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lddisc.api.model import Model
from lddisc.config import documents
from lddisc.config.experiment import Experiment, build_experiment, load_config
from lddisc.errors import InputError, suggest
from lddisc.model.trajectories import Trajectories, join
from lddisc.report.verdict import verdict
from lddisc.stages.models import estimate_from, population_from
from lddisc.stages.sources import Source
from lddisc.stages.study import FILES, trial_folder
from lddisc.storage import Record, read_record, record_key

_RESULTS = ("tables", "notes", "warnings", "laws", "chosen", "verdict", "adequate", "discovered", "config")


@dataclass(frozen=True)
class Run:
    """A run directory. Get one from `open_run`."""

    path: Path

    @property
    def trials(self) -> list[int]:
        names = (
            path.parent.name.removeprefix("trial-") for path in self.path.glob(f"trial-*/{FILES['simulate']}")
        )
        return sorted(int(name) for name in names if name.isdecimal())

    def _record(self, stage: str, trial: int) -> Record:
        path = trial_folder(self.path, trial) / FILES[stage]
        if not path.exists():
            raise InputError(f"{path} is missing. Run `lddisc {stage}` for trial {trial}.")
        record = read_record(path, stage)
        for earlier, key in record.content["inputs"].items():
            if record_key(path.with_name(FILES[earlier]), earlier) not in (None, key):
                advice = f"`{earlier}` has since run with another config. Run `lddisc {stage}` again."
                warnings.warn(f"{path} is stale: {advice}", stacklevel=3)
                break
        return record

    def trajectories(self, trial: int = 0, run: int | None = None) -> Trajectories:
        """The training data, or one run of them. Measured runs that differ in shape come only one by one."""
        record = self._record("simulate", trial)
        source = Source.of(self.path, trial, record.content, _experiment(record))
        ends = np.cumsum([size.M for size in source.sizes])
        if run is not None:
            if not 0 <= run < ends[-1]:
                raise InputError(f"run={run}: the runs are numbered 0 to {ends[-1] - 1}.")
            index = int(np.searchsorted(ends, run, side="right"))
            return source.load(index).data.select(np.array([run - ends[index]]))
        parts = [source.load(index).data for index in range(len(ends))]
        if any(
            part.types != parts[0].types
            or part.x.shape[1:] != parts[0].x.shape[1:]
            or (part.t != parts[0].t).any()
            for part in parts
        ):
            raise InputError(
                f"These runs differ in their times or agents. Ask for one with run=0 to {ends[-1] - 1}."
            )
        return join(parts)

    def model(self, trial: int = 0) -> Model:
        """The final estimate; with `parametric`, the separated one."""
        record = self._record("learn", trial)
        experiment = _experiment(record)
        if experiment.spec.measured and not experiment.population.agent_types:  # format 1 has none
            with suppress(InputError):
                types = self.trajectories(trial, 0).agent_types
                experiment = replace(experiment, population=replace(experiment.population, agent_types=types))
        estimate = estimate_from(record.content, experiment.known)
        said = verdict(estimate, experiment.spec.measured) | _results(record)
        if not said["adequate"]:
            warnings.warn("\n".join(said["verdict"]), stacklevel=2)
        return Model(estimate, experiment, said)

    def results(self, stage: str, trial: int = 0) -> dict[str, Any]:
        """What a stage printed: `tables[name][row][column]`, `notes`, `warnings` and so on."""
        if stage not in FILES:
            raise InputError(f"There is no stage '{stage}' with results. {suggest(stage, FILES)}")
        return _results(self._record(stage, trial))


def _results(record: Record) -> dict[str, Any]:
    return {name: value for name, value in record.content.items() if name in _RESULTS}


def _experiment(record: Record) -> Experiment:
    config = load_config(documents.parse(record.provenance.config))
    return build_experiment(config, population_from(record.content["population"]))


def open_run(path: str | Path) -> Run:
    run = Run(Path(path).absolute())
    if not any(run.path.glob("trial-*/*.h5")):
        raise InputError(
            f"{path} is not a run directory: it has no trial-0/{FILES['simulate']}. Run `lddisc learn` first."
        )
    return run
