"""`data.inputs`: further quantities that are known for each agent and time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lddisc.model.trajectories import Array, Quantities
from lddisc.readers.options import ReadOptions

# While files are read, an input travels with the other arrays under a key that none of them can have.
INPUT = "inputs."


def gather_inputs(options: ReadOptions, fetch: Callable[[str, str], Array]) -> dict[str, Array]:
    """`fetch(name, key)` gives the values that the file calls `name`, or an error that names the key."""
    found = {}
    for name, source in (options.inputs or {}).items():
        key = f"data.inputs.{name}"
        if isinstance(source, str | int):
            found[INPUT + name] = fetch(str(source), key)
        elif not isinstance(source, Mapping):
            found[INPUT + name] = np.stack([fetch(str(part), key) for part in source], axis=-1)
    return found


def input_sources(options: ReadOptions) -> dict[str, Sequence[str]]:
    """Each input's key, and the file's names for its components."""
    return {
        INPUT + name: [str(source)] if isinstance(source, str | int) else list(map(str, source))
        for name, source in (options.inputs or {}).items()
        if not isinstance(source, Mapping)
    }


def heading_parts(options: ReadOptions) -> dict[str, tuple[str, str]]:
    """The inputs that are the direction from one body part to another."""
    return {
        name: (str(source["from"]), str(source["to"]))
        for name, source in (options.inputs or {}).items()
        if isinstance(source, Mapping)
    }


def input_columns(options: ReadOptions) -> dict[str, str]:
    columns = {key: ", ".join(names) for key, names in input_sources(options).items()}
    return columns | {INPUT + name: " to ".join(ends) for name, ends in heading_parts(options).items()}


def all_arrays(run: Quantities) -> dict[str, Array]:
    return dict(run.arrays()) | {INPUT + name: values for name, values in run.inputs.items()}


def as_fields(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The arguments of `Quantities` that hold these arrays."""
    inputs = {key.removeprefix(INPUT): values for key, values in arrays.items() if key.startswith(INPUT)}
    return {key: values for key, values in arrays.items() if not key.startswith(INPUT)} | {"inputs": inputs}
