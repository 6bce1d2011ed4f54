"""A nested tree of plain values and arrays, taken apart into a JSON skeleton and its arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Address = tuple[str | int, ...]


def split(tree: Any) -> tuple[Any, dict[Address, np.ndarray]]:
    """The tree with None in place of each array, and the arrays by the keys that lead to them."""
    arrays: dict[Address, np.ndarray] = {}
    return _strip(tree, (), arrays), arrays


def _strip(node: Any, address: Address, arrays: dict[Address, np.ndarray]) -> Any:
    # Not a closure: a recursive one is a cycle, which would keep each block's arrays until a collection.
    if isinstance(node, np.generic):
        node = node.item()
    if node is None or isinstance(node, str | int | float):
        return node
    if isinstance(node, list | tuple):
        return [_strip(child, (*address, index), arrays) for index, child in enumerate(node)]
    if isinstance(node, Mapping) and all(isinstance(key, str) for key in node):
        return {key: _strip(child, (*address, key), arrays) for key, child in node.items()}
    if isinstance(node, np.ndarray) and node.dtype.kind in "biufcSU":
        arrays[address] = np.asarray(node, order="C")
        return None
    raise TypeError(f"Cannot store the {type(node).__name__} at {address}: {node!r:.80}")


def graft(skeleton: Any, address: Address, array: np.ndarray) -> None:
    for key in address[:-1]:
        skeleton = skeleton[key]
    skeleton[address[-1]] = array


def raw_bytes(array: np.ndarray) -> memoryview:
    """The memory of a C-ordered array, not copied."""
    return array.reshape(-1).view(np.uint8).data
