"""What a model lacks, in words, with the lines of config that would add it."""

from textwrap import indent

from lddisc.inference.findings import Cause, Fault
from lddisc.model.system import System

_UNSEEN = "Agents that are untracked, out of view, or of unequal strength would do this"
_WARNED = "The warning on that says what to do."
# Each cause's name, and any advice that lines of config cannot give.
_CAUSES = {
    Cause.WRAPS: ("a periodic box", "The warning on tracks that wrap gives its size."),
    Cause.DEGREES: ("positions in degrees", _WARNED),
    Cause.SCALES: ("runs in different units", _WARNED),
    Cause.AXES: ("axes on different scales", _WARNED),
    Cause.UNEVEN_FRAMES: ("frames that were dropped and not recorded", _WARNED),
    Cause.JITTER: ("timestamps that jitter", _WARNED),
    Cause.SHAKE: ("an error that all agents share in each frame", _WARNED),
    Cause.BASIS: ("a finer basis", ""),
    Cause.FORM: ("a kernel that lacks its declared form", ""),
    Cause.NO_INERTIA: ("motion of first order, with no inertia", "Remove the terms of velocity too."),
    Cause.PUSH: ("a steady drift or push, common to all agents", ""),
    Cause.TRAP: ("an outside field that pulls towards a fixed place, as a trap does", ""),
    Cause.MOVING_TRAP: (
        "a trap that moves with the common drift",
        "Subtract the drift if a fixed marker shows it.",
    ),
    Cause.FAMILY: (
        "a shape of its own for each kernel",
        "Remove `parametric`, or try a finer basis.",
    ),
    Cause.DRAG: ("a drag or a propulsion", ""),
    Cause.TURNING: ("a steady turning of each agent", ""),
    Cause.ATTRACTION: ("an attraction or a repulsion", ""),
    Cause.ALIGNMENT: ("an alignment of velocities", ""),
    Cause.REACH: ("an interaction beyond the cutoff", ""),
    Cause.INERTIA: ("inertia, as in motion of second order", ""),
    Cause.WALL: ("a wall, or a trap that is not harmonic", "Give the true arena if you know it."),
    Cause.APPROACH: ("a response to how fast a neighbour approaches", ""),
    Cause.SIDEWAYS: ("a push at right angles to a neighbour", ""),
    Cause.RANK: ("a dependence on rank, as when only the nearest neighbours count", ""),
    Cause.BEARING: ("a dependence on the neighbour's bearing, as in a cone of vision", ""),
    Cause.FIELD: ("an outside field that depends on the place", ""),
    Cause.TIME: (
        "a law that changes with time",
        "Add t to the kernel's `of`, or learn from shorter stretches.",
    ),
    Cause.SATURATION: (
        "a response that is not the sum of its pulls, as when it saturates or is a mean over those near",
        "Try a term with `over: {mean: r < RADIUS}` or over the nearest neighbours, or dynamics.normalize.",
    ),
    Cause.DELAY: (
        "a delay or a memory in the response",
        "Try `delay: unknown` on a term between agents that has none, or on a further copy of one.",
    ),
    Cause.OWN_RESPONSE: (
        "a difference between agents in how strongly they respond",
        "Name their types if you know them, or give a term `strength: receiver` or `strength: pair`.",
    ),
    Cause.OWN_PUSH: (
        "a difference between agents in their own drift, speed or natural frequency",
        "If it is known, give it under data.inputs.",
    ),
    Cause.COMMON: (
        "a drift common to all agents, as of a stage or a camera",
        f"Subtract it from the positions if a fixed marker shows it. {_UNSEEN} too.",
    ),
    Cause.NEIGHBOURS: ("something that neighbours share, such as a flow or a goal", f"{_UNSEEN} too."),
    Cause.LASTING: (
        "something that lasts in time, and that no rival accounts for",
        f"{_UNSEEN}, and so would a delay, a hidden state of each agent, the wrong dynamics.order, or errors "
        "of measurement that are related from frame to frame, as after a tracker's filter.",
    ),
    Cause.MEMORY: (
        "motion that is jerkier or smoother than random forces would make it",
        "A gait, bursts and glides, smoothed tracks or a response within one frame would do this.",
    ),
    Cause.SHORT_TRACKS: (
        "tracks too short to tell random forces from errors of measurement, which can bias every kernel",
        "Give longer tracks.",
    ),
    Cause.FREE_RUNS: ("a group that behaves otherwise than the model does once let go", ""),
    Cause.SHIFTED: (
        "a model whose neighbours are taken from other times",
        "The group may hardly rearrange, or follow something outside it. More varied runs would tell.",
    ),
}


def cause_name(fault: Fault, known: System) -> str:
    whose = ", ".join(known.type_names[on] for on in fault.on[:3]) + " and others" * bool(fault.on[3:])
    is_of_some = 0 < len(fault.on) < len(known.type_names) - len(known.replayed)
    where = " ".join(filter(None, ["in xi" * fault.changes_xi, f"for {whose}" * is_of_some]))
    return _CAUSES[fault.cause][0] + f" ({where})" * bool(where)


def with_remedy(sentence: str, fault: Fault) -> str:
    """Any lines of config follow the first line, indented."""
    sentence = f"{sentence} {_CAUSES[fault.cause][1]}".rstrip()
    return (
        f"{sentence} To try it, merge into the config:\n{indent(fault.lines, '    ')}"
        if fault.lines
        else sentence
    )
