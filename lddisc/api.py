"""The Python interface: open a run directory, learn from arrays, and simulate a model."""

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lddisc.config import documents
from lddisc.config.consistency import check_measured
from lddisc.config.experiment import Experiment, build_experiment, load_config, measured_population
from lddisc.errors import InputError, suggest
from lddisc.inference import learn as learner
from lddisc.inference.blocks import BlocksInMemory, blocks_of
from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.system import FORCE, Slot
from lddisc.model.trajectories import Trajectories, join
from lddisc.report.summary import summary
from lddisc.stages.forecast import forecast
from lddisc.stages.models import estimate_from, population_from
from lddisc.stages.sources import Source
from lddisc.stages.study import FILES, trial_folder
from lddisc.storage import Record, read_record, record_key

_RESULTS = ("tables", "notes", "warnings", "laws", "chosen", "verdict")


@dataclass(frozen=True, repr=False)
class Model:
    """A learned system. Get one from `Run.model` or `learn`."""

    _estimate: Estimate
    _experiment: Experiment
    _summary: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"<lddisc.Model of {'; '.join(map(self._estimate.known.label, self._estimate.kernels))}>"

    @property
    def types(self) -> tuple[str, ...]:
        return self._estimate.known.type_names

    def kernel(self, role: str, on: str | None = None, by: str | None = None) -> Kernel:
        """The energy, alignment, xi or force kernel that acts on one type, by another."""
        kernels = self._estimate.kernels
        if role not in (roles := list(dict.fromkeys(slot.term for slot in kernels))):
            raise InputError(f"This model has no {role} kernel. {suggest(role, roles)}")
        slot = Slot(role, self._type(on, "on"), self._type(on if role == FORCE else by, "by"))
        if slot not in kernels:
            raise InputError(
                f"There is no kernel {self._estimate.known.label(slot)}: the data hold no such pair."
            )
        return kernels[slot]

    def _type(self, name: str | None, argument: str) -> int:
        if name is None and len(self.types) == 1:
            return 0
        if str(name) not in self.types:
            raise InputError(f"{argument}={name!r} is not a type of this model. {suggest(name, self.types)}")
        return self.types.index(str(name))

    def summary(self) -> dict[str, Any]:
        """What `lddisc learn` prints: tables, notes, warnings, laws and the chosen basis."""
        return deepcopy(dict(self._summary))

    def simulate(
        self, t: ArrayLike, x: ArrayLike, v: ArrayLike | None = None, xi: ArrayLike | None = None,
        types: Sequence[str] | None = None,
    ) -> Trajectories:  # fmt: skip
        """Runs from the state at t[0]: x and v (N, d) or (M, N, d), and xi (N,) or (M, N).

        With several types, `types` names each agent's, unless they have the model's numbers and order.
        """
        arrays = _arrays(t=t, x=x, v=v, xi=xi)
        times = arrays.pop("t")
        if arrays["x"].ndim not in (2, 3):
            raise InputError(f"x has shape {arrays['x'].shape}; it needs (N, d) or (M, N, d).")
        batch = arrays["x"].ndim == 3
        arrays = {
            name: np.atleast_1d(own)[:, None] if batch else own[None, None] for name, own in arrays.items()
        }
        if types is None:
            trained = [self.types[k] for k in self._experiment.population.group.types]
            types = self.types * arrays["x"].shape[2] if len(self.types) == 1 else trained
        start = Trajectories(np.zeros(1), types=tuple(map(str, types)), **arrays)
        solution, cautions = forecast(self._experiment, self._estimate, start, times)
        for caution in cautions:
            warnings.warn(caution, stacklevel=2)
        return solution.trajectories()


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
        return Model(estimate_from(record.content, experiment.known), experiment, _results(record))

    def results(self, stage: str, trial: int = 0) -> dict[str, Any]:
        """What a stage printed: `tables[name][row][column]`, `notes`, `warnings` and so on."""
        if stage not in FILES:
            raise InputError(f"There is no stage '{stage}' with results. {suggest(stage, FILES)}")
        return _results(self._record(stage, trial))


def _results(record: Record) -> dict[str, Any]:
    return {name: value for name, value in record.content.items() if name in _RESULTS}


def _arrays(**given: ArrayLike | None) -> dict[str, Any]:
    """t, x and the others that are given, with NaN for what is infinite."""
    arrays = {}
    for name, values in given.items():
        if values is not None or name in ("t", "x"):
            try:
                array = np.asarray(values, dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} must be an array of numbers ({error}).") from None
            arrays[name] = np.where(np.isfinite(array), array, np.nan)
    return arrays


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


def learn(
    config: Mapping[str, Any], t: ArrayLike, x: ArrayLike, *, v: ArrayLike | None = None,
    a: ArrayLike | None = None, xi: ArrayLike | None = None, dxi: ArrayLike | None = None,
    types: Sequence[str] | None = None, box: float | Sequence[float] | None = None,
) -> Model:  # fmt: skip
    """Learn from arrays: x is (L, N, d) or (M, L, N, d), with NaN where an agent is not seen.

    `config` has a config's sections but for `data` and `observations`, such as
    {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}}.
    """
    parsed = load_config(config)
    if parsed.data or parsed.observations or parsed.dynamics.box is not None:
        raise InputError(
            "The arguments take the place of `data`, `observations` and `dynamics.box`. "
            "Remove those from the config."
        )
    check_measured(parsed)
    documents.refuse_given(
        {"evaluation.horizon": parsed.evaluation.horizon, "cluster": parsed.cluster},
        "this applies only to the commands. Remove it.",
    )
    arrays = _arrays(t=t, x=x, v=v, a=a, xi=xi, dxi=dxi, box=box)
    times, periods = arrays.pop("t"), arrays.pop("box", None)
    if arrays["x"].ndim == 3:
        arrays = {name: own[None] for name, own in arrays.items()}
    data = Trajectories(times, types=None if types is None else tuple(map(str, types)), **arrays)
    if periods is not None:
        if periods.ndim > 1 or not (periods >= 0).all():
            raise InputError("box: give one period, or one for each axis, with 0 for an open axis.")
        data = replace(data, box=tuple(np.repeat(periods, 1 if periods.ndim else data.x.shape[3]).tolist()))
    experiment = build_experiment(parsed, measured_population(parsed, [data], None))
    estimate = learner.learn(
        experiment.spec, BlocksInMemory(blocks_of([data], experiment.population.type_names))
    )
    said = summary(estimate, experiment.constant)
    for warning in said["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return Model(estimate, experiment, said)
