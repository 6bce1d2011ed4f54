"""Reproduces the paper's tables and figures, each cell beside the published one.

It goes on from whatever is finished. The results cover every system and estimator that has been run at this
size, also by earlier calls.
"""

import platform
import time
from collections.abc import Mapping, Sequence
from itertools import groupby, product
from pathlib import Path

import click

from lddisc.cli import run_command
from lddisc.config.documents import shipped_configs
from lddisc.errors import LddiscError
from lddisc.report.formats import as_markdown
from lddisc.report.tables import gather
from lddisc.stages.opening import open_study
from lddisc.stages.report import merged, report, run_stages
from lddisc.stages.study import Study, trial_folder
from lddisc.storage import Provenance, locked, publish, read_record, record_key, write_record
from lddisc.version import __version__
from lddisc.workers import open_workers
from scripts.comparison import BOUNDS, ESTIMATORS, UNEXPLAINED, compare, read_records, summary, table_files

SYSTEMS = ("opinion", "cucker_smale", "milling_2d", "milling_3d", "swarmalators", "solar_system")
SIZES = {
    "full": ["trials=10"],
    "quick": ["trials=2", "observations.M=50", "observations.L=200", "evaluation.M_rho=50", "evaluation.M=8"],
}
_BASES = {"paper": [], "auto": ["basis=auto"]}
_STAGES = ("learn", "evaluate", "emergent")


def is_finished(study: Study, trial: int) -> bool:
    return all(record_key(study.path(stage, trial), stage) == study.key(stage, trial) for stage in _STAGES)


def _timing(study: Study, trial: int) -> Path:
    return trial_folder(study.folder, trial) / "timing.h5"


def run(study: Study) -> None:
    """Each trial keeps its own wall time, so that the total survives an interruption."""
    for trial in study.trials(None):
        if not is_finished(study, trial):
            started = time.monotonic()
            run_stages(study, trial)
            timing = {
                "seconds": time.monotonic() - started,
                "workers": study.workers.count,
                "cpu": _processor(),
            }
            write_record(
                _timing(study, trial), "timing", study.key("emergent", trial), timing, study.provenance
            )
    report(study, study.trials(None))


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def results_files(
    studies: Mapping[str, Mapping[str, Study]], size: str
) -> tuple[dict[str, bytes], list[str]]:
    """The files from the trials that are finished, and a line on each system's flagged cells."""
    published, remarks = read_records("published.csv"), read_records("remarks.csv")
    texts, figures, sections, verdicts, timings = {}, {}, [], [], []
    times = [["wall time", *ESTIMATORS.values()]]
    for system, by_estimator in studies.items():
        results, spent = {}, dict.fromkeys(ESTIMATORS, "")
        for name, study in by_estimator.items():
            if not (trials := [trial for trial in study.trials(None) if is_finished(study, trial)]):
                continue
            results[name] = gather([merged(run_stages(study, trial)) for trial in trials])
            own = [
                read_record(path, "timing").content for k in trials if (path := _timing(study, k)).exists()
            ]
            timings += own
            spent[name] = f"{_duration(sum(timing['seconds'] for timing in own))} for {len(trials)} trials"
            for path in (study.folder / "report" / "figures").glob("*.p??"):
                figures[f"figures/{system}-{name}-{path.name}"] = path.read_bytes()
        if not results:
            continue
        pattern = study.experiment.config.emergent.pattern
        entries = list(compare(system, pattern, results, published, remarks))
        for table, group in groupby(entries, lambda entry: entry.table):
            files = table_files(list(group), list(results))
            texts |= {f"tables/{system}-{table}.{suffix}": text for suffix, text in files.items()}
        sections.append(f"### `{system}`\n\n{summary(entries, list(results))}")
        times.append([system, *spent.values()])
        for name in results:
            flags = [entry.remarks[name] for entry in entries if name in entry.remarks]
            verdicts.append(
                f"{system}, {ESTIMATORS[name]}: {len(flags)} cells beyond their bounds, "
                f"{flags.count(UNEXPLAINED)} of them not explained"
            )
    machines = dict.fromkeys(f"{own['workers']} worker(s) of {own['cpu']}" for own in timings)
    opening = f"A cell is the mean ± the deviation over the trials. {BOUNDS}\n"
    if size != "full":
        opening += (
            f"\nThis is the {size} size ({', '.join(SIZES[size])}). The bounds are meant for the full one.\n"
        )
    closing = (
        f"### Duration\n\n{_duration(sum(timing['seconds'] for timing in timings))} in all, with lddisc "
        f"{__version__} on {' and '.join(machines)}.\n\n{as_markdown(times)}"
    )
    texts["summary.md"] = "\n".join([opening, *sections, closing])
    return figures | {name: text.encode() for name, text in texts.items()}, verdicts


@click.command(help=__doc__)
@click.argument("systems", nargs=-1, type=click.Choice(SYSTEMS))
@click.option("--size", type=click.Choice(SIZES), default="full", show_default=True)
@click.option(
    "--estimator", "estimators", type=click.Choice(ESTIMATORS), multiple=True, help="[default: both]"
)
@click.option("--workers", type=click.IntRange(1), help="[default: the cores this process may use]")
@click.option("--runs", type=click.Path(path_type=Path), help="Where all goes. [default: runs/tables-SIZE]")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key of every config.")
def main(
    systems: Sequence[str], size: str, estimators: Sequence[str], workers: int | None, runs: Path | None,
    settings: Sequence[str],
) -> None:  # fmt: skip
    folder, started, failures = runs or Path("runs") / f"tables-{size}", time.monotonic(), []
    shared = [*SIZES[size], "storage.trajectories=false", *settings]
    wanted = list(product(systems or SYSTEMS, estimators or ESTIMATORS))
    studies: dict[str, dict[str, Study]] = {}
    for system, name in product(SYSTEMS, ESTIMATORS):
        if (own := folder / f"{system}-{name}").exists() or (system, name) in wanted:
            study = open_study(shipped_configs()[system], own, [*shared, *_BASES[name]])
            studies.setdefault(system, {})[name] = study
    with open_workers(workers, None, None, False) as pool:
        for system, name in wanted:
            pool.say(f"== {system}, {ESTIMATORS[name]}")
            studies[system][name].workers = pool
            try:
                run(studies[system][name])
            except LddiscError as error:  # hours of other work need not wait for this to be mended
                failures.append(f"{system}, {ESTIMATORS[name]}: {error}")
                pool.warn(f"Error: {error}")
        with locked(folder / ".results.lock", "the results", pool.warn):
            files, verdicts = results_files(studies, size)
            publish(folder / "results", files, Provenance("\n".join(shared), 0))
    click.echo("\n".join(verdicts))
    click.echo(f"Wrote {folder / 'results' / 'summary.md'} after {_duration(time.monotonic() - started)}.")
    if failures:
        raise click.ClickException("\n".join(["These did not finish:", *failures]))


if __name__ == "__main__":
    run_command(main)
