"""One config and its run directory, and the rule by which a stage runs only when it is missing or stale."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from lddisc import readers
from lddisc.config.completion import Completion
from lddisc.config.documents import ConfigError
from lddisc.config.experiment import Experiment
from lddisc.config.loading import in_file
from lddisc.config.schema import Config
from lddisc.errors import InputError
from lddisc.inference.blocks import KeptBlocks
from lddisc.inference.conditions.labels import Labels
from lddisc.report.symbols import Symbols
from lddisc.report.table_units import TableUnits
from lddisc.stages.migrations import upgraded_model, was_forward_fit
from lddisc.stages.records import to_tree
from lddisc.storage import (
    FORMAT_VERSION,
    DamagedFile,
    Provenance,
    Record,
    digest,
    locked,
    read_record,
    remove_records,
    write_record,
)
from lddisc.workers import Workers, serial_workers

FILES = {
    "simulate": "data.h5",
    "learn": "model.h5",
    "evaluate": "evaluation.h5",
    "emergent": "emergent.h5",
    "compare": "comparison.h5",
}
# The stages whose results each one is computed from.
INPUTS = {"learn": ("simulate",), **dict.fromkeys(("evaluate", "emergent", "compare"), ("simulate", "learn"))}
# Part of the key of all that is learned from measured data, so that a new value makes it stale. Format 1 gave
# no verdicts, and format 2 erratic ones.
MEASURED_EDITION = "format 3, third edition"
_FACTS_READ = (
    "runs",
    "agents",
    "frames",
    "d",
    "step",
    "extent",
    "box",
    "missing_share",
    "quantities",
    "types",
)
Content = dict[str, Any]


def trial_folder(run: Path, trial: int) -> Path:
    return run / f"trial-{trial}"


@dataclass(eq=False)
class Study:
    """`forced` is a stage to run even if it is up to date. Damaged files on its way are then replaced."""

    name: str
    experiment: Experiment
    folder: Path
    recording: readers.Recording | None = None
    recording_key: str = ""
    completion: Completion | None = None  # if the config left something to the data
    labels: Labels | None = None  # of the recordings
    workers: Workers = field(default_factory=serial_workers)
    forced: str | None = None
    kept_blocks: KeptBlocks = field(default_factory=KeptBlocks, init=False)
    _held: set[int] = field(default_factory=set)
    _done: dict[tuple[str, int], Content] = field(default_factory=dict)

    @cached_property
    def provenance(self) -> Provenance:
        return Provenance(self.experiment.text, self.experiment.config.seed)

    @property
    def symbols(self) -> Symbols:
        return Symbols.of(self.recording)

    @property
    def table_units(self) -> TableUnits:
        return TableUnits.of(self.symbols, self.experiment.known)

    @property
    def notes(self) -> list[str]:
        """What was assumed or dropped in reading the data."""
        return [note for own in (self.recording, self.completion) if own for note in own.notes]

    def trials(self, only: int | None) -> list[int]:
        count = self.experiment.config.trials
        if only is not None and not 0 <= only < count:
            raise InputError(
                f"--trial {only}: the trials are numbered 0 to {count - 1}. Raise `trials` for more."
            )
        return list(range(count)) if only is None else [only]

    def path(self, stage: str, trial: int) -> Path:
        return trial_folder(self.folder, trial) / FILES[stage]

    def sums(self, name: str, trial: int) -> Path:
        return trial_folder(self.folder, trial) / "sums" / name

    @cached_property
    def _sections(self) -> dict[str, Any]:
        return self.experiment.config.model_dump(exclude_defaults=True)

    def section(self, name: str, without: Iterable[str] = ()) -> Any:
        """What differs from the defaults, so that a key added in a later release makes nothing stale."""
        own = self._sections.get(name)
        if not isinstance(own, dict):
            return own
        kept = {key: value for key, value in own.items() if key not in without}
        # An optional section, such as `parametric`, counts by being there even if it holds only defaults.
        return kept if kept or Config.model_fields[name].default is None else None

    def source_key(self, trial: int) -> str:
        """What a single run depends on."""
        system = self.section("dynamics")
        if self.recording:
            # What is mended differs from what an earlier release has stored of the same files.
            mended = [
                [own.artefact.value, own.occurrences] for own in self.recording.findings if own.is_mended
            ]
            return digest(self.recording_key, self.section("data", ["path"]), system, *mended)
        sampling = self.section("observations", ["M"]), self.section("integrator", ["learned_rtol"])
        return digest(self.experiment.config.seed, trial, system, self.laws, sampling)

    @property
    def laws(self) -> Any:
        kernels, terms = self.section("kernels"), self.section("terms")
        # Their order is that of the sums, and of the tables.
        return [kernels, list(terms.items())] if terms else kernels

    def key(self, stage: str, trial: int) -> str:
        if stage == "simulate":
            observations = self.experiment.config.observations
            return digest(self.source_key(trial), observations and observations.M)
        if stage == "learn":
            return digest(
                self.key("simulate", trial),
                self.laws,
                *map(self.section, ("basis", "learning", "parametric")),
                *([to_tree(self.completion)] if self.completion else []),
                *([MEASURED_EDITION] if self.recording else []),
            )
        if stage == "compare":
            return digest(self.key("learn", trial), self.labels and asdict(self.labels))
        own = self.section("emergent") if stage == "emergent" else None
        settings = self.section("evaluation"), self.section("integrator"), own
        # A recording and its model depend on no seed, but their simulations do.
        seed = self.section("seed") if self.recording else None
        return digest(self.key("learn", trial), *settings, *([seed] if seed else []))

    def current(self, stage: str, trial: int) -> Content | None:
        """The stage's result in today's format, if it is there and belongs to this config."""
        path = self.path(stage, trial)
        if (stage, trial) in self._done or not path.exists():
            return self._done.get((stage, trial))
        try:
            record = read_record(path, stage)
            if record.key != self.key(stage, trial) or self._is_outdated(record, stage, trial):
                return None
        except DamagedFile:
            if self.forced:
                return None
            raise
        return upgraded_model(record, self.experiment) if stage == "learn" else record.content

    def _is_outdated(self, record: Record, stage: str, trial: int) -> bool:
        """Whether a result of an earlier format is stale although its key holds."""
        if stage == "simulate":
            return record.format_version < FORMAT_VERSION and self._was_misread(record)
        if record.format_version >= 3 or not (path := self.path("learn", trial)).exists():
            return False
        model = record if stage == "learn" else read_record(path, "learn", only=["findings"])
        # A forward fit is made again under the same key, so what followed from it is known by its age.
        return was_forward_fit(model) or model.format_version >= 3

    def _was_misread(self, data: Record) -> bool:
        """Whether the data rest on another reading of the files than today's."""
        if not self.recording:
            return False
        now = readers.describe(self.recording)
        return any(data.content["recording"][fact] != now[fact] for fact in _FACTS_READ)

    def is_done(self, stage: str, trial: int) -> bool:
        """Whether this process has just computed the stage, so that its files need no second look."""
        return (stage, trial) in self._done

    @contextmanager
    def writing(self, trial: int) -> Iterator[None]:
        if trial in self._held:
            yield
            return
        with locked(trial_folder(self.folder, trial) / ".lock", f"trial {trial}", self.workers.warn):
            self._held.add(trial)
            try:
                yield
            finally:
                self._held.remove(trial)

    def ensure(
        self, stage: str, trial: int, compute: Callable[[], Content], needs: Callable[[], object] = tuple,
        tidy: Callable[[Content], None] | None = None, again: bool = False,
    ) -> Content:  # fmt: skip
        """The stage's result. If it must be computed, `needs` runs before, and `tidy` once it is written."""
        again = (again or self.forced == stage) and not self.is_done(stage, trial)
        if not again and (content := self.current(stage, trial)) is not None:
            return content
        with self.writing(trial):
            # Another process may have done the work while this one waited.
            if again or (content := self.current(stage, trial)) is None:
                needs()
                state = "again" if again else "(stale)" if self.path(stage, trial).exists() else "(missing)"
                which = f" for trial {trial}" if self.experiment.config.trials > 1 else ""
                self.workers.announce(f"Running {stage} {state}{which}", stage)
                with in_file(self.name, ConfigError):
                    content = compute()
                content["inputs"] = {earlier: self.key(earlier, trial) for earlier in INPUTS.get(stage, ())}
                write_record(self.path(stage, trial), stage, self.key(stage, trial), content, self.provenance)
                if tidy:
                    tidy(content)
                remove_records(trial_folder(self.folder, trial), keep=lambda _: True)  # what a kill left
        self._done = {key: value for key, value in self._done.items() if key[1] == trial} | {
            (stage, trial): content
        }
        return content
