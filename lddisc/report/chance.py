"""What the learner found of random forces, as tables and sentences."""

from collections.abc import Iterator
from typing import Any

from lddisc.grammar import counted
from lddisc.inference.findings import Case, Findings, RandomForce
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.inference.motion.langevin import Langevin
from lddisc.model.system import System
from lddisc.report.digits import number, supported, vector
from lddisc.report.dimensions import DURATION, LENGTH, SPEED
from lddisc.report.symbols import Symbols, quantity

_Z = 1.96
_DISAGREES = 1.5  # the factor between a given D and the estimate, from which we warn
_CASES = {
    Case.DERIVATIVES_GIVEN: "Random forces were not looked for, since the derivatives are given.",
    Case.EXPLAINED: "No random forces were found: the motion is smooth, and the model explains it.",
    Case.NO_SIGN: "No random forces were found: what the model leaves cancels over a few frames, as errors "
    "of measurement do, or is smooth or rare. To insist on them, set dynamics.diffusion: unknown.",
    Case.RANDOM: "Random forces were found: what the model leaves adds up like a random walk, all through "
    "the data, where errors of measurement would cancel. To insist on none, set dynamics.diffusion: 0.",
    Case.ALLOWED: "No random force stands out from the errors of measurement. The fit allows for one because "
    "a step was given, or no smooth law explains the motion. So D may measure the model's misfit.",
    Case.SHORT_TRACKS: "The tracks are too short to smooth, so the fit allows for random forces.",
}


def used_strength(force: RandomForce) -> str:
    """With the digits of the table."""
    return f"{force.used:.3g}" if force.given else supported(force.D, min(_Z * force.deviation, force.D))


def chance_tables(found: Findings, known: System) -> dict[str, Any]:
    rows: dict[str, dict[str, float]] = {}
    for name, force in zip(known.type_names, found.random_forces, strict=False):
        if not force:
            continue
        half = _Z * force.deviation
        rows[name] = {
            "D": force.D,
            "low": 0.0 if force.is_drowned else max(force.D - half, 0),
            "high": force.D + half,
        }
        rows[name] |= {"given": force.used} if force.given else {}
        rows[name] |= {"D of xi": force.xi} if known.layout.has_xi else {}
        if profile := force.profile:
            for speed, along, across in zip(profile.speeds, profile.along, profile.across, strict=True):
                where = f"{name} at speed {speed:.3g}" if len(profile.speeds) > 1 else name
                rows.setdefault(where, {}).update({"along": force.D * along, "across": force.D * across})
    return {"diffusion": rows} if rows else {}


def case_notes(found: Findings, symbols: Symbols) -> Iterator[str]:
    if found.case in _CASES and not (found.case == Case.DERIVATIVES_GIVEN and found.random_forces):
        yield _CASES[found.case]
    if isinstance(found.scheme, Langevin) and (blind := found.scheme.blind):
        reach = quantity(number(blind), symbols.unit(LENGTH))
        yield (
            "Tracks often break off where two agents come close, which would look like a repulsion. So steps "
            f"that start within {reach} of a neighbour were left out, and closer pairs are unknown."
        )
    if found.case == Case.DIFFERENCED:
        yield "The given derivatives were left out: as differences of the motion, they hide its forces."
    if found.drift:
        velocity = quantity(vector(found.drift), symbols.unit(SPEED))
        yield (
            f"All agents share a drift that no term explains, with a mean velocity of {velocity}. The "
            "kernels and D are relative to it, and a trap that moved with it would add a constant to any "
            "attraction. Predictions take it to be steady, and the same in every run."
        )


def method_note(scheme: Langevin | Autoregression, order: int, symbols: Symbols) -> str:
    if isinstance(scheme, Autoregression):
        step = quantity(f"{scheme.step:.3g}", symbols.unit(DURATION))
        return (
            "No Langevin equation fits the random motion, as is usual for animals. So this is an effective "
            f"model: it predicts each step of {step} (about {counted(scheme.frames, 'frame(s)')}) from the "
            "one before, and its kernels and D depend on that step. To choose another, set learning.step."
        )
    steps = "steps" if scheme.frames == 1 else f"steps between the means of {scheme.frames} frames"
    # White noise reaches as far as a difference does. Anything longer has a memory of its own.
    reach = scheme.order_of("xv"[order - 1]) + 1
    errors = "errors of measurement"
    if scheme.memory > reach * scheme.frames:
        errors += f" that are related over up to {scheme.memory} frames, as after a tracker's filter"
    allowed = f"{'a force with a memory' if scheme.correlation_time else 'blur'} and {errors}"
    return f"The model was fitted to {steps}, each judged by its past alone, allowing for {allowed}."


def chance_warnings(found: Findings, known: System, symbols: Symbols) -> Iterator[str]:
    if found.case == Case.DOUBTFUL:
        yield (
            "What the model leaves is partly like a random force, but too rare or uneven to be sure of. So "
            "the fit allows for none, and a real one would weaken the kernels. To allow for it, set "
            "dynamics.diffusion: unknown."
        )
    if found.case == Case.ASSUMED:
        yield (
            "No random force stands out from the errors of measurement, so the kernels were fitted as if "
            "there were none. D may measure the model's misfit, or a motion that the tracks do not resolve."
        )
    if found.case == Case.TOO_SHORT:
        yield "The tracks are too short to look for random forces, which would erase the kernels."
    if found.is_flat:
        yield "No agent moves along one of the axes, so D is too low. Leave that axis out, with dynamics.d."
    for on, force in enumerate(found.random_forces):
        whose = f" of {known.type_names[on]}" * (len(known.type_names) > 1)
        if force is None:
            if on not in known.replayed and not known.diffusion:
                yield f"The data show too little motion to give D{whose}, so the model takes it to be 0."
            continue
        if force.is_drowned:
            yield f"Noise drowns any random force{whose} in tracks as short as these, so D may well be 0."
        for name in force.coloured:
            yield f"What the model leaves of {name}{whose} is no white force: its D holds only for one step."
        estimates = (("D", force.D, _Z * force.deviation), ("D of xi", force.xi, 0.0))
        for given, (name, estimate, doubt) in zip(force.given, estimates, strict=False):
            is_white = (known.layout.driven if name == "D" else "xi") not in force.coloured
            if (given or is_white) and not (estimate - doubt) / _DISAGREES <= given <= (
                estimate + doubt
            ) * _DISAGREES:
                unit = symbols.diffusion(known) * (name == "D")
                used, suggested = (
                    quantity(own, unit) for own in (f"{given:.3g}", supported(estimate, doubt))
                )
                yield f"The given {name}{whose}, {used}, is used, but the data suggest {suggested}."
