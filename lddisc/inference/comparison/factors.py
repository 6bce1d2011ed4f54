"""Scalar inputs, such as a mass or a charge, as factors of a term. They are written as in `* m_j / m_i`."""

import re
from collections import Counter

from lddisc.inference.comparison.sample import Sample


def _changed(factors: str, change: dict[str, int]) -> str:
    powers = Counter(change)
    for sign, name in re.findall(r"([*/]) (\w+)", factors):
        powers[name] += 1 if sign == "*" else -1
    ranked = sorted(powers, key=lambda name: (powers[name] < 0, name))
    return " ".join(f"{'*/'[powers[name] < 0]} {name}" for name in ranked for _ in range(abs(powers[name])))


def count(factors: str) -> int:
    return len(factors.split()) // 2


def neighbouring(sample: Sample, factors: str, pairwise: bool) -> list[str]:
    """With one more or one fewer. Charges of both signs show only as the product of the two agents', and
    where masses differ much, only over the receiver's mass.
    """
    layout, ends = sample.known.layout, ("_i", "_j") if pairwise else ("",)
    values = {name: sample.states[layout.spans[name]] for name, width in layout.inputs if width == 1}
    names = [name for name, own in values.items() if own.min() < own.max()]
    positive = [name for name in names if values[name].min() > 0]
    changes = [{name + end: power} for name in names for end in ends for power in (1, -1)]
    for name in names if pairwise else ():
        both = {f"{name}_i": 1, f"{name}_j": 1}
        changes += [both, *(both | {f"{other}_i": -1} for other in positive if other != name)]
    divisors = {name + end for name in positive for end in ends}
    found = (_changed(factors, own) for own in changes)
    return [own for own in found if divisors.issuperset(re.findall(r"/ (\w+)", own))]
