"""Turns kernels that were learned apart into a family: a strength of the acting type times one shape."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.blocks import Blocks
from lddisc.inference.estimate import Estimate
from lddisc.inference.families.family import Family
from lddisc.inference.families.joint import fit_jointly
from lddisc.inference.families.three_step import three_step
from lddisc.inference.findings import Cause, Fault
from lddisc.inference.regression import passes
from lddisc.inference.regression.bases import BasisChoice
from lddisc.inference.regression.couplings import coupled_kernels
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.terms import Slot

# A kernel does not belong to the family if it is off by this share of its size, and by this many bands.
_FAR_SHARE, _FAR_BANDS = 0.1, 5.0


def as_family(
    estimate: Estimate, term: str, method: str, blocks: Blocks, builder: passes.RowBuilder
) -> Estimate:
    separate = {slot: kernel for slot, kernel in estimate.kernels.items() if slot.term == term}
    if not separate:
        raise InputError(f"parametric.kernel: the data say nothing of the {term} kernels. Choose another.")
    K = len(estimate.known.type_names)
    family = (
        three_step(separate, K) if method == "three_step" else _joint(estimate, separate, blocks, builder)
    )
    shape, facts = family.normalised(list(separate.values()))
    cleaned = family.kernels(separate)
    outliers = tuple(slot for slot, own in separate.items() if _is_far(own, cleaned[slot]))
    found = replace(estimate.findings, strengths=replace(facts, outliers=outliers))
    found = found.with_fault(Fault(Cause.FAMILY)) if outliers else found
    return Estimate(estimate.known, {**estimate.kernels, **cleaned}, found, separate, shape)


def _is_far(kernel: Kernel, cleaned: Kernel) -> bool:
    points, shares = kernel.density.occupied()
    low, high = kernel.band(*points)
    gap = np.sqrt(shares @ (kernel(*points) - cleaned(*points)) ** 2)
    doubt = np.sqrt(shares @ np.nan_to_num(high - low, posinf=0) ** 2)
    return bool(gap > max(_FAR_SHARE * kernel.size, _FAR_BANDS * doubt))


def _joint(
    estimate: Estimate, separate: Mapping[Slot, Kernel], blocks: Blocks, builder: passes.RowBuilder
) -> Family:
    others = {slot: kernel.spline for slot, kernel in estimate.kernels.items() if slot not in separate}
    builder = replace(builder, known=estimate.known.with_splines(others))
    couplings, ranges = (
        coupled_kernels(estimate.known, separate),
        np.array([kernel.ranges for kernel in separate.values()]),
    )
    term = estimate.known.terms[next(iter(separate)).term]
    choice = BasisChoice.automatic(term.variables)
    start = choice.over(np.stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)], axis=1))
    folds = passes.sample(blocks.sizes, blocks.load, builder, couplings)
    return fit_jointly(couplings, folds, start, term, len(estimate.known.type_names))
