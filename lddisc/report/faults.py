"""What a tracker got wrong, and what was done about it, as sentences."""

from collections.abc import Iterator, Sequence

from lddisc.grammar import counted
from lddisc.inference.findings import Findings
from lddisc.model.system import System
from lddisc.report.dimensions import LENGTH
from lddisc.report.symbols import Symbols, quantity


def fault_notes(found: Findings, known: System, symbols: Symbols) -> Iterator[str]:
    points = found.points
    if points.pixel and found.scheme and (found.scheme.noise or found.scheme.is_stochastic):
        step = quantity(f"{points.pixel:.3g}", symbols.unit(LENGTH))
        yield f"Positions are rounded to steps of {step}, as to pixels. That counts as noise."
    # Wraps pass for both, and have a warning of their own.
    if points.spikes and not points.wraps:
        yield counted(
            points.spikes,
            "point(s) (is a spike|are spikes), far off the path round "
            "(it|them), and (counts|count) as missing.",
        )
    if points.jumps and not points.wraps:
        causes = "swapped identities" + " or a phase that wraps round" * known.layout.has_xi
        yield counted(points.jumps, f"jump(s), as from {causes}, (was|were) kept out of the fit.")
    if points.repeats:
        yield counted(
            points.repeats,
            "point(s) (repeats|repeat) the last position of a moving agent, and (counts|count) as missing.",
        )
    if points.merged:
        yield counted(
            points.merged,
            "point(s) (has|have) exactly the place of another agent, as when a tracker merges two into one "
            "blob, and (counts|count) as missing.",
        )
    if points.frozen:
        yield counted(
            points.frozen,
            "point(s) (lies in a spell|lie in spells) in which an agent is frozen, or the tracker is stuck. "
            "Its motion there was kept out of the fit, but its pull on others counts.",
        )
    if points.bridged:
        yield counted(
            points.bridged, "missing point(s) (was|were) bridged, so that (its|their) pull on others counts."
        )


def wrap_warnings(periods: Sequence[float]) -> Iterator[str]:
    if any(periods):
        listed = ", ".join(f"{period:.10g}" for period in periods)
        box = f"{periods[0]:.10g}" if len(set(periods)) == 1 else f"[{listed}]"
        yield (
            "Tracks leave by one side and come back by the other, as in a periodic box. "
            f"Pairs across the sides are missed until it is declared. Set `data.box: {box}`, or the exact "
            "periods if you know them."
        )
