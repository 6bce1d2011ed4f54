"""Learns a trial's kernels."""

from dataclasses import replace
from functools import partial

from lddisc.inference import learn as learner
from lddisc.inference.blocks import Blocks
from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.passes import RowBuilder
from lddisc.report.summary import summary
from lddisc.stages.finishing import learn_model
from lddisc.stages.memos import Memo
from lddisc.stages.models import estimate_content, estimate_from
from lddisc.stages.records import to_tree
from lddisc.stages.roles import Cast
from lddisc.stages.simulate import simulate, source_of
from lddisc.stages.sources import StoredBlocks, lazy_blocks
from lddisc.stages.study import Content, Study


def learn(study: Study, trial: int) -> Content:
    experiment, memo = study.experiment, Memo.of(study, "learn", trial)

    def blocks() -> StoredBlocks:
        source = source_of(study, trial, simulate(study, trial))
        return StoredBlocks(source, memo, [list(experiment.spec.bases), study.laws])

    def compute() -> Content:
        estimate = learn_model(experiment.spec, blocks())
        origin = {"population": to_tree(experiment.population)}
        return (
            estimate_content(estimate)
            | origin
            | summary(estimate, experiment, study.completion, study.symbols)
        )

    # On a fixed range, the equations of these runs still hold when more runs are added.
    reusable = all(choice.ranges for choice in experiment.spec.bases.values())
    kept = ["normal equations"] if reusable else []
    return study.ensure("learn", trial, compute, partial(simulate, study, trial), lambda _: memo.clear(kept))


def learned(study: Study, trial: int) -> Estimate:
    return estimate_from(learn(study, trial), study.experiment.known)


def cast_of(study: Study, trial: int, estimate: Estimate) -> Cast:
    def load() -> Blocks:
        return lazy_blocks(source_of(study, trial, simulate(study, trial)))

    return Cast(estimate, load, study.experiment)


def blocks_and_builder(
    study: Study, trial: int, memo: Memo, estimate: Estimate
) -> tuple[StoredBlocks, RowBuilder]:
    blocks = StoredBlocks(source_of(study, trial, simulate(study, trial)), memo, study.key("evaluate", trial))
    return blocks, learner.row_builder_for(
        replace(study.experiment.spec, known=estimate.known),
        blocks,
        estimate.findings.scheme,
        estimate.splines,
    )
