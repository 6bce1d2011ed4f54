"""Whether expressions of the state have one value at all the images of a position."""

from collections.abc import Collection, Sequence

import numpy as np

from lddisc.model.expressions import REDUCTIONS, Node, compute_all, leaf, substitute, walk


def repeats_with_box(roots: Collection[Node], box: Sequence[float] | None) -> bool:
    """Judged at random states. A sum over neighbours counts as any number, once its own terms pass."""
    if not any(box or ()):
        return True
    nodes, rng = walk(roots, REDUCTIONS), np.random.default_rng(0)
    sums = {node: leaf("name", k) for k, node in enumerate(nodes) if node.op in REDUCTIONS}
    plain = [
        *(substitute(root, sums.get, REDUCTIONS) for root in roots),
        *(own for node in sums for own in node.args),
    ]
    values = {node: rng.uniform(0, 1, 16) for node in walk(plain) if not node.args}
    moved = {
        node: values[node] + period
        for c, period in enumerate(box or ())
        for node in values
        if node.op != "delta" and node.value == ("x", c)
    }
    pairs = zip(compute_all(plain, values), compute_all(plain, values | moved), strict=True)
    return all(np.allclose(*pair, equal_nan=True) for pair in pairs)
