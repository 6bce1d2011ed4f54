"""What a tracker got wrong, and what was done about it, as sentences."""

from collections.abc import Iterator

from lddisc.inference.regression.passes import PointCounts
from lddisc.model.system import System


def fault_notes(points: PointCounts, known: System) -> Iterator[str]:
    if points.jumps:
        causes = "swapped identities" + " or a phase that wraps round" * known.layout.has_xi
        yield f"{points.jumps} jumps, as from {causes}, were kept out of the fit."
    if points.bridged:
        yield f"{points.bridged} missing points were bridged, so that their pull on others counts."
