"""Energy kernels of r as a file for `pair_style table` of LAMMPS.

Agent j pulls agent i with weight * kernel(r) * (x_j - x_i). LAMMPS counts repulsion as positive, so its force
is F = -weight * kernel(r) * r, and its energy has dE/dr = -F.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_simpson

from lddisc.inference.estimate import Estimate
from lddisc.model.state import Group
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

FILE = "energy.table"
_POINTS, _FEWEST_POINTS, _MOST_LINES = 2000, 100, 1_000_000
_FINER = 8  # the energy is integrated on a grid this much finer than the table's
_UNEQUAL = 0.05  # two forces that differ by more than this share, and by more than their bands, are not one


def _keyword(names: Sequence[str], slot: Slot) -> str:
    def word(k: int) -> str:
        plain = re.sub("[^A-Za-z0-9]", "", names[k])[:30]
        return plain if plain == names[k] else f"{plain}-{k + 1}"

    return "ENERGY" if len(names) == 1 else f"ON_{word(slot.on)}_BY_{word(slot.by)}"


def _is_reciprocal(estimate: Estimate, group: Group, slot: Slot) -> bool:
    slots = slot, Slot(slot.term, slot.by, slot.on)
    if slots[1] not in estimate.kernels or len(estimate.kernels[slots[1]].ranges) > 1:
        return False
    (r,), shares = estimate.kernels[slot].density.occupied()
    forces, doubts = [], []
    for own in slots:
        kernel, weight = estimate.kernels[own], estimate.known.weight(own.by, group)
        forces.append(weight * kernel(r))
        doubts.append(weight * np.nan_to_num(np.subtract(*kernel.band(r)) / 2, neginf=0))

    def size(values: Array) -> float:
        return float(np.sqrt(shares @ values**2))

    return size(forces[0] - forces[1]) <= max(_UNEQUAL * max(map(size, forces)), size(doubts[0] + doubts[1]))


def _section(estimate: Estimate, slot: Slot, weight: float, count: int) -> list[str]:
    kernel, keyword = estimate.kernels[slot], _keyword(estimate.known.type_names, slot)
    low, high = kernel.ranges[0][0], kernel.cutoff or kernel.ranges[0][1]
    low = max(low, high / count**2)  # LAMMPS refuses a table that starts at 0
    r = np.linspace(low, high, _FINER * (count - 1) + 1)
    force = -weight * kernel.spline.continuous()(r) * r
    energy = cumulative_simpson(force[::-1], dx=r[1] - r[0], initial=0)[::-1]
    rows = np.column_stack([r, energy, force])[::_FINER].tolist()
    return [
        f"# pair_coeff I J {FILE} {keyword}",
        "",
        keyword,
        f"N {count} R {low:.16g} {high:.16g}",
        "",
        *(f"{k} {r:.16g} {E:.12e} {F:.12e}" for k, (r, E, F) in enumerate(rows, 1)),
    ]


def pair_table(estimate: Estimate, group: Group) -> tuple[str | None, list[str]]:
    """The file, if there is an energy kernel of r alone, and what its user must know."""
    known = estimate.known
    energies = [slot for slot in estimate.kernels if slot.term == "energy"]
    slots = [slot for slot in energies if len(estimate.kernels[slot].ranges) == 1]
    if not slots:
        return None, ["The energy kernel depends on s too, so no LAMMPS pair table can hold it."] * bool(
            energies
        )
    cautions = []
    if left_out := dict.fromkeys(slot.term for slot in estimate.kernels.keys() - set(slots)):
        cautions.append(
            f"The pair table leaves out the model's other kernels: {', '.join(sorted(left_out))}."
        )
    if known.layout.order == 1:
        cautions.append(
            "The system is of first order, so the table's force is a velocity: use unit friction."
        )
    if known.normalize:
        cautions.append(
            "The pair table includes the factor 1/N, so it holds only for the data's number of agents."
        )
    one_way = [slot for slot in slots if slot.on != slot.by and not _is_reciprocal(estimate, group, slot)]
    if one_way:
        cautions.append(
            f"{len(one_way)} of the forces between types are not reciprocal, as marked in the table. LAMMPS "
            "applies one section to both agents of a pair, and so cannot reproduce them."
        )
    count = int(np.clip(_MOST_LINES // len(slots), _FEWEST_POINTS, _POINTS))
    lines = [
        "# Pair forces learned by lddisc, in the units of the data.",
        "# Columns: index, r, energy (0 at the end of a section), force (positive repels).",
        "# A section starts at the least distance in the data, and LAMMPS stops if a pair comes closer.",
        *(f"# {caution}" for caution in cautions),
        f"# pair_style table spline {count}",
    ]
    marked = set(one_way)
    for slot in slots:
        lines += ["", f"# {known.label(slot)[:80]!a}" + ": not reciprocal" * (slot in marked)]
        lines += _section(estimate, slot, known.weight(slot.by, group), count)
    return "\n".join([*lines, ""]), cautions
