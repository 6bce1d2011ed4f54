"""From what a command is given to a study: a config or a data file, completed by discovery if need be."""

import glob
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lddisc import readers
from lddisc.config import documents
from lddisc.config.cameras import aligned
from lddisc.config.completion import DISCOVERED_FROM, Completion, as_text, changed, is_open
from lddisc.config.conditions import check_before_reading, labels_of
from lddisc.config.documents import ConfigError
from lddisc.config.experiment import build_experiment
from lddisc.config.loading import in_file, load_config
from lddisc.config.population import measured_population
from lddisc.config.reading import read_options
from lddisc.config.schema import Config
from lddisc.errors import InputError
from lddisc.readers.files import COMPRESSED_SUFFIXES
from lddisc.readers.reading import read_leniently, with_rate
from lddisc.stages.limits import check_counts
from lddisc.stages.memos import Notebook
from lddisc.stages.records import from_tree, to_tree
from lddisc.stages.study import MEASURED_EDITION, Study, trial_folder
from lddisc.storage import (
    DamagedFile,
    Provenance,
    avoiding_devices,
    digest,
    digest_files,
    locked,
    read_record,
    remove_records,
    write_record,
)
from lddisc.workers import Workers, serial_workers
from lddisc.workers.heap import give_back_freed_memory

_STAGE, _FILE = "discover", "discovery.h5"


@dataclass
class _Reader:
    """Reads these files as a config asks, unless the last config asked for the same."""

    files: Sequence[Path]
    _last: tuple[readers.ReadOptions, tuple[readers.Recording, Path | None]] | None = None

    def __call__(self, config: Config) -> tuple[readers.Recording, Path | None]:
        options = read_options(config)
        if not self._last or self._last[0] != options:
            self._last = None  # or two recordings would be held
            self._last = options, read_leniently(self.files, options)
        return self._last[1]

    def __reduce__(self) -> tuple[type, tuple[list[Path]]]:
        """A worker may have another working directory."""
        return _Reader, ([own.absolute() for own in self.files],)


def open_study(
    config: str | Path, run_dir: str | Path | None = None, settings: Sequence[str] = (),
    forced: str | None = None, workers_for: Callable[[Config], Workers] = lambda _: serial_workers(),
) -> Study:  # fmt: skip
    """`forced` is a stage to run even if it is up to date. Discovery counts as a part of `learn`.

    Only a search asks for workers, so that a mistake in a config starts no job.
    """
    path, source = _source(config)
    folder = Path(run_dir or _default_folder(stem_of(path))).absolute()
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"{folder} is a file, and a run directory must be a folder. Choose another --run-dir."
        )
    with in_file(config):
        parsed = load_config(source, settings)
        if parsed.data is None:
            check_counts(parsed)
            return Study(str(config), build_experiment(parsed), folder, forced=forced)
        patterns = [parsed.data.path] if isinstance(parsed.data.path, str) else parsed.data.path
        if not (
            isinstance(patterns, list) and patterns and all(isinstance(pattern, str) for pattern in patterns)
        ):
            raise ConfigError("data.path: give a file name, a pattern such as run*.csv, or a list of them.")
        files = readers.find_files(patterns, base := path.parent if source is path else Path())
        check_before_reading(parsed, files, base)
        key, completion, read = digest_files([*files, *readers.companions(files)]), None, _Reader(files)
        if is_open(parsed):
            completion = _completion(parsed, read, key, trial_folder(folder, 0), forced, workers_for)
            parsed = completion.applied_to(parsed)
        recording = aligned(parsed, with_rate(*read(parsed)))
        labels = labels_of(parsed, recording, base)
        population = measured_population(parsed, recording.runs, recording.masses)
        experiment = build_experiment(parsed, population, recording.findings)
    return Study(str(config), experiment, folder, recording, key, completion, labels, forced=forced)


def _source(config: str | Path) -> tuple[Path, Any]:
    """The file that is named, and the config that it is or stands for."""
    if os.path.isfile(config) or not glob.has_magic(str(config)):
        path = documents.locate(config)
        if documents.is_config(path, Config.model_fields):
            return path, path
    elif not glob.glob(str(config), recursive=True):
        raise InputError(f"No file matches {config}.")
    return Path(config), {"data": {"path": os.path.abspath(config)}}


def _default_folder(stem: str) -> Path:
    """A run that is already there keeps its folder, even if Windows could not have made it."""
    return folder if (folder := Path("runs", stem)).is_dir() else Path("runs", avoiding_devices(stem))


def stem_of(path: Path) -> str:
    stem = (path.with_suffix("") if path.suffix in COMPRESSED_SUFFIXES else path).stem
    return stem if path.is_file() else stem.translate(dict.fromkeys(map(ord, "*?[]"))) or "data"


def _completion(
    config: Config, read: _Reader, files_key: str, folder: Path, forced: str | None,
    workers_for: Callable[[Config], Workers],
) -> Completion:  # fmt: skip
    sections = changed(config, "data", path="").model_dump(include=set(DISCOVERED_FROM), exclude_unset=True)
    path, key = folder / _FILE, digest(files_key, sections, MEASURED_EDITION)

    def stored() -> Completion | None:
        with suppress(*[DamagedFile] * bool(forced)):
            if forced != "learn" and path.exists() and (record := read_record(path, _STAGE)).key == key:
                return from_tree(Completion, record.content)
        return None

    if found := stored():
        return found
    workers, provenance = workers_for(config), Provenance(as_text(config), config.seed)
    with locked(folder / ".lock", "trial 0", workers.warn):
        if found := stored():  # another process may have done the work while this one waited
            return found
        notebook = Notebook(folder / "sums" / _STAGE, provenance, forced is not None)
        search = partial(_discovered, config, read, notebook, key)
        workers.announce("Discovering the model", "discover")
        found = workers.host(search, "discovery")
        write_record(path, _STAGE, key, to_tree(found), provenance)
        remove_records(notebook.folder)
    return found


def _discovered(config: Config, read: _Reader, notebook: Notebook, key: str, workers: Workers) -> Completion:
    from lddisc.inference.discovery.rounds import Workplace
    from lddisc.stages.discover import complete

    def remembered(number: str, compute: Callable[[], Any]) -> Any:
        return notebook.remembered("terms", digest(key, number), compute)

    place = Workplace(workers.announce, workers.spread, remembered, give_back_freed_memory)
    return complete(config, read, place)
