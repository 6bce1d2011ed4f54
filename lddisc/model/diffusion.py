"""The random forces on one type of agent."""

from typing import NamedTuple

from lddisc.model.expressions import ZERO, Node, apply, dot, unit


class Process(NamedTuple):
    """How the random force on the motion is spread in time. None of this changes its D.

    The share `lasting` of D is an Ornstein-Uhlenbeck force with the correlation time `memory`, and the rest
    is white. Of what drives that force, or with no memory the white one, the share `kicked` comes as normal
    kicks at the times of a Poisson process with the `rate`, which gives it heavy tails.
    """

    memory: float = 0.0
    lasting: float = 1.0
    rate: float = 0.0
    kicked: float = 0.0


class Diffusion(NamedTuple):
    """x in first order, or v in second, gets sqrt(2 D) dW, in Ito's sense. D is `along` on the heading, and
    `across` at right angles to it or where there is none.
    """

    along: Node = ZERO
    across: Node = ZERO
    heading: tuple[Node, ...] = ()
    xi: Node = ZERO
    process: Process = Process()

    @property
    def acts(self) -> bool:
        return any(node is not ZERO for node in (self.along, self.across, self.xi))

    def mean(self, d: int) -> Node:
        """D of the motion, over all directions."""
        heading = unit(self.heading)
        return (
            self.across + (self.along - self.across) * dot(heading, heading) / d if heading else self.across
        )

    def amplitudes(self, d: int) -> list[Node]:
        """That of every direction, what the heading adds to it, that of xi, and then the heading."""
        along, across, xi = (apply("sqrt", own * 2) for own in (self.along, self.across, self.xi))
        return [across, along - across if self.heading else ZERO, xi, *(unit(self.heading) or (ZERO,) * d)]
