"""Central pair forces as a file for `pair_style table` of LAMMPS.

Agent j pulls agent i with weight * kernel(r) * (x_j - x_i). LAMMPS counts repulsion as positive, so its force
is F = -weight * kernel(r) * r, and its energy has dE/dr = -F.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.expressions import R, compute
from lddisc.model.splines import SINGULAR_REACH
from lddisc.model.state import Group
from lddisc.model.terms import Form, Slot, TypePair
from lddisc.model.trajectories import Array
from lddisc.report.lammps_grids import BITMAPS, SPLINES, TOLERANCE, Style, Tabulated, common_style, tabulate

FILE = "energy.table"
# Mass times length over time squared, in the unit of force of each style. These are LAMMPS's own values.
FORCE_UNITS = dict.fromkeys(("lj", "si", "cgs", "micro", "nano"), 1.0) | {
    "metal": 1.0364269e-4,
    "real": 48.88821291**2,
    "electron": 1.06657236,
}
_ROWS, _FEWEST_ROWS, _MOST_LINES = 2000, 100, 1_000_000
_NEAREST = 1e-4  # of the end of a range: where the data are taken to begin, if the range begins at 0
_SPLINE_REACH = 0.2  # a grid that is even in r^2 cannot follow a steep core as far down as a bitmap
_RAMP = 1e-3  # of the distance of a jump
_UNEQUAL = 0.05  # two forces that differ by more than this share, and by more than their bands, are not one


def central_forces(estimate: Estimate) -> list[Slot]:
    """The kernels of r alone that multiply x_j - x_i, for every neighbour. A pair table holds no others."""
    known = estimate.known
    central = Form((known.layout.distance,), known.layout.nodes("delta", "x"))
    return [
        slot
        for slot in estimate.kernels
        if not (known.terms[slot.term].changes_xi or known.terms[slot.term].delay)
        and set(known.forms(slot).values()) == {central}
    ]


@dataclass(frozen=True)
class _Force:
    """The sum of the kernels of one pair of types. `scale` holds their weight and the unit."""

    kernels: Sequence[Kernel]
    scale: float

    @cached_property
    def ramps(self) -> list[Array]:
        """A table cannot jump, so a straight line joins the two ends of each of these."""
        breaks = np.concatenate([own.spline.basis.axes[0].breaks for own in self.kernels])
        return [place * (1 + _RAMP * np.array([-1, 1])) for place in breaks]

    def _exact(self, r: Array) -> Array:
        return -self.scale * r * sum(compute(kernel.simulated, {R: r}) for kernel in self.kernels)

    def __call__(self, r: Array) -> Array:
        force = self._exact(r)
        for ends in self.ramps:
            force = np.where((ends[0] < r) & (r < ends[1]), np.interp(r, ends, self._exact(ends)), force)
        return force

    def doubt(self, r: Array) -> Array:
        widths = (np.nan_to_num(np.subtract(*kernel.band(r)), neginf=0) for kernel in self.kernels)
        return -self.scale * r * sum(widths) / 2

    @property
    def is_cut_off(self) -> bool:
        return all(kernel.cutoff for kernel in self.kernels)

    def tabulated(self, reach: float, rows: int) -> Tabulated:
        """From about the share `reach` of the least distance in the data."""
        end = max(kernel.cutoff or kernel.ranges[0][1] for kernel in self.kernels)
        low = min(max(kernel.ranges[0][0], _NEAREST * kernel.ranges[0][1]) for kernel in self.kernels)
        knots = np.concatenate([own.spline.continuous().basis.axes[0].edges for own in self.kernels])
        for ends in self.ramps:
            knots = np.append(knots[(knots < ends[0]) | (knots > ends[1])], ends)
        # A new run brings some pair closer than any in the data, and LAMMPS would stop there.
        return tabulate(self, knots, reach * min(low, end), (min(low, end), end), rows)


def _tables(forces: Mapping[TypePair, _Force]) -> tuple[dict[TypePair, Tabulated], Style, int]:
    """The sections, their style, and the number of them that LAMMPS may not follow even so."""
    rows = int(np.clip(_MOST_LINES // len(forces), _FEWEST_ROWS, _ROWS))
    tables = {pair: force.tabulated(SINGULAR_REACH, rows) for pair, force in forces.items()}
    if style := common_style(tables.values(), BITMAPS):
        return tables, style, 0
    shorter = {pair: force.tabulated(_SPLINE_REACH, rows) for pair, force in forces.items()}
    if style := common_style(shorter.values(), SPLINES):
        return shorter, style, 0
    # A bitmap is off only where the force is sharp, but a spline may be far off at all short range.
    return tables, BITMAPS[-1], sum(not table.suits(BITMAPS[-1]) for table in tables.values())


def _keyword(names: Sequence[str], pair: TypePair) -> str:
    def word(k: int) -> str:
        plain = re.sub("[^A-Za-z0-9]", "", names[k])[:30]
        return plain if plain == names[k] else f"{plain}-{k + 1}"

    return "ENERGY" if len(names) == 1 else f"ON_{word(pair[0])}_BY_{word(pair[1])}"


def _is_reciprocal(forces: Mapping[TypePair, _Force], on: int, by: int) -> bool:
    if (by, on) not in forces:
        return False
    there, back = forces[on, by], forces[by, on]
    (r,), shares = there.kernels[0].density.occupied()

    def size(values: Array) -> float:
        return float(np.sqrt(shares @ (values / r) ** 2))

    allowed = max(_UNEQUAL * max(size(there(r)), size(back(r))), size(there.doubt(r) + back.doubt(r)))
    return size(there(r) - back(r)) <= allowed


def _section(keyword: str, force: _Force, table: Tabulated) -> list[str]:
    rows = np.column_stack([table.r, table.energy, table.force]).tolist()
    beyond = "as the model does" if force.is_cut_off else "but the model goes on"
    return [
        f"# The force ends as {table.force[-1]:.3g} at r = {table.r[-1]:.6g}. Then LAMMPS gives 0, {beyond}.",
        f"# pair_coeff I J {FILE} {keyword}",
        "",
        keyword,
        f"N {len(rows)}",
        "",
        *(f"{k} {r:.17g} {E:.12e} {F:.12e}" for k, (r, E, F) in enumerate(rows, 1)),
    ]


def _model_cautions(estimate: Estimate, slots: Sequence[Slot]) -> list[str]:
    cautions = []
    if left_out := sorted({slot.term for slot in estimate.kernels.keys() - set(slots)}):
        cautions.append(f"The pair table leaves out the model's other kernels: {', '.join(left_out)}.")
    axes = [estimate.kernels[slot].spline.basis.axes[0] for slot in slots]
    if any(len(axis.breaks) for axis in axes):
        cautions.append(f"The pair table spreads each jump over {2 * _RAMP:.2%} of its distance.")
    if any(axis.jumps for axis in axes):
        cautions.append(
            "The pair table joins the jumps of the piecewise basis, as predict does. The CSV keeps them."
        )
    if estimate.known.layout.order == 1:
        cautions.append("The system is of first order, so LAMMPS needs a friction equal to the model's mass.")
    if estimate.known.normalize:
        cautions.append(
            "The pair table includes the factor 1/N, so it holds only for the data's number of agents."
        )
    return cautions


def _table_cautions(
    forces: Mapping[TypePair, _Force], tables: Mapping[TypePair, Tabulated], one_way: int, coarse: int
) -> list[str]:
    cautions = []
    if one_way:
        cautions.append(
            f"{one_way} of the forces between types are not reciprocal, as marked in the table. LAMMPS "
            "applies one section to both agents of a pair, and so cannot reproduce them."
        )
    if ends := [tables[pair].r[-1] for pair, force in forces.items() if not force.is_cut_off]:
        cautions.append(
            f"The pair table ends with the data, {'first ' * (len(ends) > 1)}at r = {min(ends):.4g}. Beyond "
            "that LAMMPS gives no force, but the model goes on. With dynamics.cutoff both end together."
        )
    if coarse:
        cautions.append(
            f"{coarse} of the forces change too sharply for a pair table, so LAMMPS may be off by more than "
            f"{TOLERANCE:g} in places. Compare its pair_write with the table, or use a smoother basis."
        )
    return cautions


def pair_table(
    estimate: Estimate, group: Group, units: str | None = None, factor: float = 1.0
) -> tuple[str | None, list[str]]:
    """The file, if there is a central force, and what its user must know.

    `factor` turns the model's forces into those of the unit style `units`.
    """
    known, slots = estimate.known, central_forces(estimate)
    if not slots:
        return None, []
    kernels: dict[TypePair, list[Kernel]] = {}
    for slot in slots:
        for pair in known.forms(slot):
            kernels.setdefault(pair, []).append(estimate.continued[slot])
    forces = {pair: _Force(own, factor * known.weight(pair[1], group)) for pair, own in kernels.items()}
    tables, style, coarse = _tables(forces)
    one_way = {pair for pair in forces if pair[0] != pair[1] and not _is_reciprocal(forces, *pair)}
    cautions = _model_cautions(estimate, slots) + _table_cautions(forces, tables, len(one_way), coarse)
    lines = [
        # LAMMPS looks for this tag on the first line, and converts or refuses a file of another style.
        "# Pair forces learned by lddisc" + (f". UNITS: {units}" if units else ", in the units of the data."),
        "# Columns: index, r, energy (0 at the end of a section), force (positive repels).",
        "# Forces on single agents, such as a propulsion, are not here.",
        "# A section starts below the least distance in the data. LAMMPS stops if a pair is closer.",
        *(f"# {caution}".encode("ascii", "backslashreplace").decode()[:900] for caution in cautions),
        "# Use this style and size. With others LAMMPS can be far off, above all at short range.",
        f"# pair_style table {style.name} {style.size}",
    ]
    for pair, force in forces.items():
        on, by = (ascii(known.type_names[k][:40]) for k in pair)
        title = f"# On {on}, of mass {known.mass[pair[0]]:.10g}, by {by}"
        lines += ["", title + ": not reciprocal" * (pair in one_way)]
        lines += _section(_keyword(known.type_names, pair), force, tables[pair])
    return "\n".join([*lines, ""]), cautions
