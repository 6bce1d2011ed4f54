"""What a tracker got wrong, and what was done about it, as sentences."""

from collections.abc import Iterator, Sequence

from lddisc.inference.findings import Findings
from lddisc.model.system import System


def fault_notes(found: Findings, known: System) -> Iterator[str]:
    points = found.points
    if points.pixel and found.scheme and (found.scheme.noise or found.scheme.chance):
        yield f"Positions are rounded to steps of {points.pixel:.3g}, as to pixels. That counts as noise."
    # Wraps pass for both, and have a warning of their own.
    if points.spikes and not points.wraps:
        yield f"{points.spikes} points are spikes, far off the path round them, and count as missing."
    if points.jumps and not points.wraps:
        causes = "swapped identities" + " or a phase that wraps round" * known.layout.has_xi
        yield f"{points.jumps} jumps, as from {causes}, were kept out of the fit."
    if points.repeats:
        yield f"{points.repeats} points repeat the last position of a moving agent, and count as missing."
    if points.frozen:
        yield (
            f"{points.frozen} points lie in spells in which an agent is frozen, or the tracker is stuck. Its "
            "motion there was kept out of the fit, but its pull on others counts."
        )
    if points.bridged:
        yield f"{points.bridged} missing points were bridged, so that their pull on others counts."


def wrap_warnings(periods: Sequence[float]) -> Iterator[str]:
    if any(periods):
        listed = ", ".join(f"{period:.10g}" for period in periods)
        box = f"{periods[0]:.10g}" if len(set(periods)) == 1 else f"[{listed}]"
        yield (
            "Tracks leave by one side and come back by the other, as in a periodic box. "
            f"Pairs across the sides are missed until it is declared. Set `data.box: {box}`, or the exact "
            "periods if you know them."
        )
