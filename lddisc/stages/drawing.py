"""Draws the figures of a report side by side, and makes its files."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from lddisc.caching import kept
from lddisc.config.completion import has_conditions
from lddisc.grammar import counted
from lddisc.inference.findings import Findings
from lddisc.inference.individuals.roles import Roles
from lddisc.model.trajectories import Array
from lddisc.report.animation import animation
from lddisc.report.canvas import Picture, Sketch, drawn, picture
from lddisc.report.condition_figures import condition_pictures
from lddisc.report.distributions import Curves, distributions_figure
from lddisc.report.kernels import Gallery
from lddisc.report.networks import network_picture
from lddisc.report.page import picture_files, report_files
from lddisc.report.paths import Scene, caption_of, paths_figure
from lddisc.report.pull_figures import pull_pictures
from lddisc.report.pulls import Pull
from lddisc.stages.compare import compare
from lddisc.stages.discover import IN_FRAMES
from lddisc.stages.emergent import emergent, has_emergent
from lddisc.stages.evaluate import evaluate
from lddisc.stages.learn import learned
from lddisc.stages.opening import stem_of
from lddisc.stages.study import Content, Study


def _trajectories(study: Study, examples: Mapping[str, Content], found: Findings) -> list[Sketch]:
    if not examples:
        return []
    experiment, population = study.experiment, study.experiment.population
    # An example of a recording holds only the agents that were seen in its first frame.
    numbers = examples.get("data", {}).get("types", population.group.types)
    types = [population.type_names[k] for k in numbers]
    if study.recording:
        titles, T = {"data": ("observed", "learned model")}, None
        caption = "The recording, and a simulation of the learned model from the same first frame."
        caption += " Motion is relative to the common drift." * bool(found.drift)
        caption += " Its paths are random, so only their character should match." * bool(found.random_forces)
        is_tuned = found.free_runs is not None and found.free_runs.cost is not None
        caption += " The model was tuned to resemble the recording, so that does not validate it." * is_tuned
    else:
        titles = {start: (f"true, {start} start", f"predicted, {start} start") for start in examples}
        T = experiment.observations.T
        caption = "True and predicted runs from the same initial condition. The training data end at T."
        if experiment.diffusion:
            caption = "True and predicted runs soon after the same start, each with its own random forces."
    scenes = [
        Scene.of(
            own["t"],
            {titles[start][0]: own["true"], titles[start][1]: own["predicted"]},
            population.box,
            types,
            experiment.known.arena,
            symbols=study.symbols,
        )
        for start, own in examples.items()
    ]
    sketches: list[Sketch] = [
        lambda: [picture("trajectories", f"{caption} {caption_of(scenes[0])}", paths_figure(scenes, T))]
    ]
    if study.recording:
        sketches.append(lambda: [Picture("animation", caption, {"gif": animation(scenes[0])})])
    return sketches


def _distributions(study: Study, curves: Curves) -> list[Picture]:
    if not (figure := curves and distributions_figure(curves, study.symbols)):
        return []
    caption = (
        "The recording, and the models let go from one of its frames. The same stretch has the agents and "
        "the frames of those runs."
        if study.recording
        else "The true system and the learned one, from the same initial conditions up to T_f. Two ensembles "
        "of the truth differ by chance alone."
    )
    return [
        picture("distributions", f"{caption} Evenly scattered agents have a pair correlation of 1.", figure)
    ]


def _network(study: Study, found: tuple[Roles, Array] | None) -> list[Picture]:
    return [network_picture(*found, study.symbols)] if found and found[0].influence.any() else []


def page_files(
    study: Study, results: Mapping[int, Content], missing: str, network: tuple[Roles, Array] | None,
    pulls: Sequence[Pull],
) -> dict[str, bytes]:  # fmt: skip
    """Of these trials, whose stages are all up to date."""
    gallery, (first, *_), last = Gallery(study.experiment.truths, study.symbols), results, max(results)
    for trial in results:
        gallery.add(learned(study, trial))
    assert gallery.first
    stages = [evaluate(study, first), *([emergent(study, first)] if has_emergent(study) else [])]
    examples = {start: own for content in stages for start, own in content.get("examples", {}).items()}
    # The slowest come first, so that the workers end together.
    sections: dict[str, list[Sketch]] = {
        "trajectories": _trajectories(study, examples, gallery.first.findings),
        "distributions": [partial(_distributions, study, stages[-1].get("curves", {}))],
        "pulls": [partial(pull_pictures, pulls, study.symbols)],
        "kernels": [*gallery.sketches(), partial(_network, study, network)],
    }
    each = iter(list(study.workers.apart(drawn, [sketch for own in sections.values() for sketch in own])))
    pictures = {
        name: [one for some in islice(each, len(own)) for one in some] for name, own in sections.items()
    }
    if has_conditions(study.experiment.config):
        pictures["conditions"] = _conditions(study, last)
    title = stem_of(Path(study.name))
    return report_files(
        title, _extent(study), study.experiment.text, results, missing, study.table_units, **pictures
    )


def _extent(study: Study) -> str:
    if not study.recording:
        return ""
    runs, tracks = study.recording.runs, max(map(len, study.experiment.population.ids), default=0)
    each = counted(tracks, "track(s)") + " in a run" * (len(runs) > 1)
    frames = counted(sum(len(own.t) for own in runs), "frame(s)")
    hint = ". To name the units, set data.units in the config." * (
        not (study.symbols.length and study.symbols.time)
    )
    hint = ". Time is in frames, for want of data.fps" * (IN_FRAMES in study.notes) + hint
    return f"{counted(len(runs), 'run(s)')}, {frames} in all, and {'up to ' * (len(runs) > 1)}{each}{hint}"


def _conditions(study: Study, trial: int) -> list[Picture]:
    """The page and the comparison share them."""
    sketch = partial(condition_pictures, compare(study, trial)["curves"])
    return kept(study, (_conditions, trial), partial(drawn, sketch))


def comparison_files(study: Study, trial: int) -> dict[str, bytes]:
    texts = {name: text.encode(errors="replace") for name, text in compare(study, trial)["files"].items()}
    return texts | picture_files(_conditions(study, trial))
