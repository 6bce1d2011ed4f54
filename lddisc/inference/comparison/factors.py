"""Scalar inputs, such as a mass or a charge, as factors of a term. They are written as in `* m_j / m_i`."""

import re
from collections import Counter
from collections.abc import Iterator

from lddisc.inference.comparison.sample import Sample


def _changed(factors: str, change: dict[str, int]) -> str:
    powers = Counter(change)
    for sign, name in re.findall(r"([*/]) (\w+)", factors):
        powers[name] += 1 if sign == "*" else -1
    ranked = sorted(powers, key=lambda name: (powers[name] < 0, name))
    return " ".join(f"{'*/'[powers[name] < 0]} {name}" for name in ranked for _ in range(abs(powers[name])))


def count(factors: str) -> int:
    return len(factors.split()) // 2


def neighbouring(sample: Sample, factors: str, pairwise: bool) -> Iterator[str]:
    """With one more or one fewer. Charges of both signs show only as the product of the two agents'."""
    layout = sample.known.layout
    for name in (name for name, width in layout.inputs if width == 1):
        values = sample.states[layout.spans[name]]
        if values.min() == values.max():
            continue
        ends = [f"{name}_i", f"{name}_j"] if pairwise else [name]
        changes = [{end: power} for end in ends for power in (1, -1)] + [dict.fromkeys(ends, 1)] * pairwise
        found = (_changed(factors, own) for own in changes)
        yield from (own for own in found if values.min() > 0 or f"/ {name}" not in own)
