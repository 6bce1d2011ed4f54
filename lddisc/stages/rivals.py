"""The best model without interactions, to set beside the learned one."""

from dataclasses import replace
from functools import partial

from lddisc.caching import kept
from lddisc.config.systems import build_system
from lddisc.config.values import UNKNOWN
from lddisc.inference.blocks import Blocks
from lddisc.inference.estimate import Estimate
from lddisc.inference.learn import quick_fit
from lddisc.inference.regression.bases import BasisChoice
from lddisc.stages.study import Study


def without_interactions(study: Study, trial: int, estimate: Estimate, blocks: Blocks) -> Estimate:
    """The terms of each agent alone, fitted anew. In second order it has a drag, if nothing else acts."""
    return kept(study, (_fitted, trial), partial(_fitted, study, estimate, blocks))


def _fitted(study: Study, estimate: Estimate, blocks: Blocks) -> Estimate:
    known, experiment = estimate.known, study.experiment
    alone = {name: term for name, term in known.terms.items() if not term.interacts}
    if known.layout.order == 2 and not alone and experiment.config.dynamics.force is None:
        dynamics = experiment.config.dynamics.model_copy(update={"force": UNKNOWN})
        changes = {
            "dynamics": dynamics,
            "terms": None,
            "kernels": experiment.config.kernels.model_copy(update={"energy": UNKNOWN}),
        }
        system = build_system(experiment.config.model_copy(update=changes), experiment.population)[0]
        alone = {"force": system.terms["force"]}
    slots = ((term.slot(*pair), term) for term in alone.values() for pair in term.forms)
    bases = {slot: BasisChoice.automatic(term.variables) for slot, term in slots}
    spec = replace(experiment.spec, known=replace(known, terms=alone, diffusion=()), bases=bases, family=None)
    return quick_fit(spec, blocks, estimate.findings.scheme)
