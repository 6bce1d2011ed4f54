"""The Python interface: open a run directory, learn from arrays, and simulate a model."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lddisc.config import documents
from lddisc.config.experiment import Experiment, build_experiment, config_tree, load_config
from lddisc.config.population import measured_population
from lddisc.config.schema import Config
from lddisc.errors import InputError, suggest
from lddisc.inference import learn as learner
from lddisc.inference.blocks import BlocksInMemory, blocks_of
from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.trajectories import Array, Trajectories, join
from lddisc.report.summary import summary
from lddisc.simulation.evaluator import rates_of
from lddisc.stages.forecast import check_quantities, forecast, system_for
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

    @property
    def order(self) -> int:
        return self._estimate.known.layout.order

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(slot.term for slot in self._estimate.kernels))

    def kernel(self, role: str, on: str | None = None, by: str | None = None) -> Kernel:
        """The kernel of the term of this name that acts on one type, by another, unless it is shared."""
        known, kernels = self._estimate.known, self._estimate.kernels
        if role not in self.terms:
            raise InputError(f"This model has no {role} kernel. {suggest(role, self.terms)}")
        term = known.terms[role]
        types = (
            (0, 0) if term.shared else (self._type(on, "on"), self._type(by if term.pairwise else on, "by"))
        )
        if (slot := term.slot(*types)) not in kernels:
            why = f"{on} is replayed" if slot.on in known.replayed else "the data hold no such pair"
            raise InputError(f"There is no kernel {known.label(slot)}: {why}.")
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

    def rates(
        self, x: ArrayLike, v: ArrayLike | None = None, *, xi: ArrayLike | None = None,
        types: Sequence[str] | None = None, inputs: Mapping[str, ArrayLike] | None = None,
        t: ArrayLike | None = None,
    ) -> Array:  # fmt: skip
        """dx/dt in first order and dv/dt in second, at states (..., N, d) and times (...).

        It is NaN for an agent that is absent or replayed.
        """
        known, layout = self._estimate.known, self._estimate.known.layout
        arrays = _arrays(x=x, v=v, xi=xi)
        if len(shape := arrays["x"].shape) < 2:
            raise InputError(f"x has shape {shape}; it needs (..., N, d).")
        if layout.has_time and t is None:
            raise InputError("This model depends on the time. Give t.")
        unused = {"v": np.zeros(shape), "xi": np.zeros(shape[:-1])}
        arrays = {name: unused[name] for name in layout.variables.keys() - known.depends_on - {"x"}} | arrays
        data = self._states(arrays, _named(inputs), types)
        check_quantities(layout, data, layout.variables)
        system, group = system_for(self._experiment, self._estimate, data)
        states = layout.pack(known.with_needed_inputs(data)).reshape(*shape[:-1], -1)
        if t is not None:
            if (times := _arrays(t=t)["t"]).shape not in ((), shape[:-2]):
                raise InputError(f"t has shape {times.shape}; to match x it needs {shape[:-2]}.")
            states = layout.timed(states, times[..., None])
        states[(absent := np.isnan(states).any(axis=-1))] = np.nan
        rates = rates_of(system, group)(states)[..., layout.variables["xv"[layout.order - 1]]]
        rates[absent | known.is_replayed(group)] = np.nan
        return rates

    def simulate(
        self, t: ArrayLike, x: ArrayLike, v: ArrayLike | None = None, xi: ArrayLike | None = None,
        types: Sequence[str] | None = None, *, inputs: Mapping[str, ArrayLike] | None = None,
        recording: Trajectories | None = None,
    ) -> Trajectories:  # fmt: skip
        """Runs from the state at t[0]: x and v (N, d) or (M, N, d), and xi (N,) or (M, N).

        With several types, `types` names each agent's, unless they have the model's numbers and order.
        `inputs` keep their values. A `recording` of the same agents gives inputs that change, and the paths
        of the replayed types.
        """
        arrays = _arrays(t=t, x=x, v=v, xi=xi)
        times = arrays.pop("t")
        if arrays["x"].ndim not in (2, 3):
            raise InputError(f"x has shape {arrays['x'].shape}; it needs (N, d) or (M, N, d).")
        if recording is not None and not isinstance(recording, Trajectories):
            raise InputError("recording must be lddisc.Trajectories, as from `Run.trajectories`.")
        if types is None and recording:
            types = recording.types
        start = self._states(arrays, _named(inputs), types)
        solution, _, cautions = forecast(self._experiment, self._estimate, start, times, recording)
        for caution in cautions:
            warnings.warn(caution, stacklevel=2)
        return solution.trajectories()

    def _states(
        self, arrays: Mapping[str, Array], inputs: Mapping[str, Array], types: Sequence[str] | None
    ) -> Trajectories:
        """Arrays (..., N, ...) as runs of one frame."""
        *leading, N, _ = arrays["x"].shape

        def as_runs(named: Mapping[str, Array]) -> dict[str, Any]:
            for name, own in named.items():
                if own.shape[: len(leading) + 1] != (*leading, N):
                    raise InputError(
                        f"{name} has shape {own.shape}, and x has {arrays['x'].shape}. They must match."
                    )
            return {
                name: own.reshape(math.prod(leading), 1, *own.shape[len(leading) :])
                for name, own in named.items()
            }

        if types is None:
            trained = [self.types[k] for k in self._experiment.population.group.types]
            types = self.types * N if len(self.types) == 1 else trained
        return Trajectories(
            np.zeros(1), types=tuple(map(str, types)), inputs=as_runs(inputs), **as_runs(arrays)
        )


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


def _named(inputs: Mapping[str, ArrayLike] | None) -> dict[str, Any]:
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError('inputs must be arrays by name, as in {"axis": array}.')
    return _arrays(**{str(name): values for name, values in (inputs or {}).items()})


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


def _config_for_arrays(config: Mapping[str, Any], inputs: Iterable[str], replayed: Any) -> Config:
    tree = config_tree(config)
    dynamics = tree["dynamics"] if isinstance(tree.get("dynamics"), dict) else {}
    if any(own is not None for own in (tree.get("data"), tree.get("observations"), dynamics.get("box"))):
        raise InputError(
            "The arguments take the place of `data`, `observations` and `dynamics.box`. "
            "Remove those from the config."
        )
    data = {"path": "", "inputs": {name: name for name in inputs}, "replayed": replayed}
    parsed = load_config(tree | {"data": data})
    documents.refuse_given(
        {"evaluation.horizon": parsed.evaluation.horizon, "cluster": parsed.cluster},
        "this applies only to the commands. Remove it.",
    )
    return parsed


def learn(
    config: Mapping[str, Any], t: ArrayLike, x: ArrayLike, *, v: ArrayLike | None = None,
    a: ArrayLike | None = None, xi: ArrayLike | None = None, dxi: ArrayLike | None = None,
    types: Sequence[str] | None = None, box: float | Sequence[float] | None = None,
    inputs: Mapping[str, ArrayLike] | None = None, replayed: Sequence[str] | None = None,
) -> Model:  # fmt: skip
    """Learn from arrays: x is (L, N, d) or (M, L, N, d), with NaN where an agent is not seen.

    `config` has a config's sections but for `data` and `observations`, such as
    {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}}. Each of the `inputs` has the shape of xi, or
    one more axis. `replayed` names the types that act on the others, and are not learned.
    """
    parsed = _config_for_arrays(config, known := _named(inputs), replayed)
    arrays = _arrays(t=t, x=x, v=v, a=a, xi=xi, dxi=dxi, box=box)
    times, periods = arrays.pop("t"), arrays.pop("box", None)
    if arrays["x"].ndim == 3:
        arrays, known = ({name: own[None] for name, own in part.items()} for part in (arrays, known))
    data = Trajectories(
        times, types=None if types is None else tuple(map(str, types)), inputs=known, **arrays
    )
    if periods is not None:
        if periods.ndim > 1 or not (periods >= 0).all():
            raise InputError("box: give one period, or one for each axis, with 0 for an open axis.")
        data = replace(data, box=tuple(np.repeat(periods, 1 if periods.ndim else data.x.shape[3]).tolist()))
    experiment = build_experiment(parsed, measured_population(parsed, [data], None))
    estimate = learner.learn(
        experiment.spec, BlocksInMemory(blocks_of([data], experiment.population.type_names))
    )
    said = summary(estimate, experiment)
    for warning in said["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return Model(estimate, experiment, said)
