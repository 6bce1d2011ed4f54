"""Which of the faults that a model shows are worth naming, and in what order."""

from collections.abc import Iterable
from dataclasses import replace

from lddisc.inference.findings import Cause, Fault

# Shares of the best explanation's gain, and a count.
_AS_GOOD, _NEARLY_ALL, _WORTH_NAMING, _MOST_NAMED = 0.98, 0.9, 0.5, 3
# These say how a misfit looks, and not where it comes from. A cause that explains this share as much leads.
_SYMPTOMS, _DISCOUNT = (Cause.OWN_PUSH, Cause.COMMON, Cause.NEIGHBOURS, Cause.LASTING), 0.85


def likeliest(faults: Iterable[Fault]) -> tuple[Fault, ...]:
    """A few that explain most of what is left. Of those that do so about equally, the simplest leads."""

    def merit(fault: Fault) -> float:
        is_exact = fault.cause == Cause.OWN_PUSH and fault.share >= _AS_GOOD  # it is fitted, like a rival
        return fault.share * (_DISCOUNT if fault.cause in _SYMPTOMS and not is_exact else 1)

    found, simplest = list(faults), list(Cause).index
    found = [own for own in found if own.matters] or found
    best: dict[Cause, Fault] = {}
    for own in sorted(found, key=merit):
        alike = (each.on for each in found if (each.cause, each.changes_xi) == (own.cause, own.changes_xi))
        best[own.cause] = replace(own, on=tuple(sorted({on for each in alike for on in each})))
    lasting, memory = (best.pop(cause, None) for cause in (Cause.LASTING, Cause.MEMORY))
    lasting = memory or lasting
    if not best:
        return (lasting,) if lasting else ()
    most = max(map(merit, best.values()))
    first, *others = sorted(
        best.values(), key=lambda own: (-min(merit(own), _AS_GOOD * most), simplest(own.cause))
    )
    others = [own for own in others if merit(own) >= _WORTH_NAMING * most]
    named = (first, *others)[:_MOST_NAMED]
    if memory:
        return (*named, memory)
    if first.share >= _NEARLY_ALL:
        return (first, *(own for own in others if simplest(own.cause) < simplest(first.cause)))[:_MOST_NAMED]
    return (*named, lasting) if lasting and first.share < _NEARLY_ALL * lasting.share else named
