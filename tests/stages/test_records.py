"""What is stored has fixed keys, and comes back as it was."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Union, get_args, get_origin, get_type_hints

import numpy as np
import pytest
import yaml

import lddisc
from lddisc.config.completion import Completion
from lddisc.config.population import Population
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Findings, PowerLaw
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.terms import Slot
from lddisc.stages import records
from lddisc.stages.records import attributes, from_tree, to_tree
from lddisc.storage import Provenance, digest, read_record, write_record

FORMATS = Path(__file__).with_name("formats")
ROOTS = (Slot, Kernel, Findings, Population, Completion)
FLOATS = (math.inf, 0.1 + 0.2, -math.inf, 5e-324)


def is_record(hint):
    return is_dataclass(hint) or hasattr(hint, "_fields")


def stored_fields(cls):
    hints = get_type_hints(cls)
    names = [own.name for own in fields(cls)] if is_dataclass(cls) else cls._fields
    return {name: hints[name] for name in names if (cls, name) != (Kernel, "formula")}


def classes_in(hint):
    if inspect.isabstract(hint):
        return classes_in(tuple[*hint.__subclasses__()])
    if is_record(hint):
        return {hint} | classes_in(tuple[*stored_fields(hint).values(), *hint.__subclasses__()])
    return {cls for own in get_args(hint) for cls in classes_in(own)}


def example(hint, k):
    """A value with every field set. Where there is a choice, k makes it."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (UnionType, Union) or inspect.isabstract(hint):
        choices = [own for own in parts or hint.__subclasses__() if own is not NoneType]
        return example(choices[k % len(choices)], k)
    if is_record(hint):
        named = enumerate(stored_fields(hint).items())
        return hint(**{name: example(own, k + j) for j, (name, own) in named})
    if origin is np.ndarray:
        return np.array([*FLOATS, k])
    if origin in (Mapping, dict):
        return {"x": example(parts[1], k)}
    if parts:
        parts = parts if origin is tuple and ... not in parts else parts[:1] * 2
        return tuple(example(own, k + j) for j, own in enumerate(parts))
    if issubclass(hint, Enum):
        return list(hint)[k % len(hint)]
    return {float: FLOATS[k % len(FLOATS)], int: k, bool: k % 2 == 0, str: f"text {k}"}[hint]


def spelled_out(value):
    """With every class and every bit, since some of the classes compare by identity."""
    if is_record(type(value)):
        return type(value), [spelled_out(getattr(value, name)) for name in stored_fields(type(value))]
    if isinstance(value, tuple):
        return tuple(map(spelled_out, value))
    if isinstance(value, dict):
        return {key: spelled_out(own) for key, own in value.items()}
    return type(value), value.tobytes() if isinstance(value, np.ndarray) else value


def test_the_table_has_every_field_of_every_stored_class():
    """A new field needs a key, and after a release also a new format with its migration."""
    classes = classes_in(tuple[*ROOTS])
    assert classes == set(records._KEYS)
    for cls in classes:
        assert sorted(attributes(cls).values()) == sorted(stored_fields(cls)), cls
        assert "kind" not in attributes(cls)
    assert set(stored_fields(Estimate)) == {"known", "kernels", "findings", "separate", "shape"}


@pytest.mark.parametrize("cls", ROOTS)
def test_a_round_trip_through_a_file_is_exact(cls, tmp_path):
    values = [example(cls, k) for k in range(6)] + [Findings()] * (cls is Findings)
    write_record(tmp_path / "a.h5", "test", "", {"values": to_tree(values)}, Provenance("", 0))
    read = [from_tree(cls, tree) for tree in read_record(tmp_path / "a.h5", "test").content["values"]]
    assert list(map(spelled_out, read)) == list(map(spelled_out, values))
    assert digest(to_tree(read)) == digest(to_tree(values))


def test_a_rename_changes_no_file(monkeypatch):
    @dataclass
    class Renamed:
        power: float
        deviation: float
        misfit: float

    monkeypatch.setitem(records._KEYS, Renamed, "exponent=power deviation misfit")
    tree = to_tree(PowerLaw(2.0, 0.1, 0.5))
    assert to_tree(Renamed(2.0, 0.1, 0.5)) == tree
    assert from_tree(Renamed, tree) == Renamed(2.0, 0.1, 0.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("measured", "derivatives"),
        ("white", "langevin"),
        pytest.param("memory", "coloured", marks=pytest.mark.slow),
        pytest.param("kinds", "langevin", marks=pytest.mark.slow),
    ],
)
def test_a_measured_model_is_the_same_once_stored(name, kind, project):
    """The last two are discovered."""
    project.config = FORMATS / f"{name}.yaml"
    project.run("learn", "--workers=1")
    assert project.run("learn") == []
    content = read_record(project.folder / "trial-0/model.h5", "learn").content
    assert content["findings"]["scheme"]["kind"] == kind
    run, config = lddisc.open_run(project.folder), yaml.safe_load(project.config.read_text())
    fresh, stored = lddisc.learn(config, FORMATS / config["data"].pop("path")), run.model()
    data = run.trajectories(run=0)
    t, x, types = data.t, data.x[0], fresh.agent_types
    v = (x[-1] - x[-2]) / (t[-1] - t[-2]) if fresh.order == 2 else None
    np.testing.assert_array_equal(stored.rates(x[-1], v, types=types), fresh.rates(x[-1], v, types=types))
    np.testing.assert_array_equal(*(own.forecast(t, x, t[-1] + 0.5, types=types) for own in (stored, fresh)))
    # In memory, the notes also say how the file was read, and the config has no path.
    said, expected = stored.summary(), fresh.summary()
    assert set(said.pop("notes")) <= set(expected.pop("notes"))
    configs = [yaml.safe_load(own.pop("config", "{}")) for own in (said, expected)]
    assert configs[0] | {"data": None} == configs[1] | {"data": None}
    np.testing.assert_equal(said, expected)
    if "discovered" in said:  # from the stored discovery, with no search
        (project.folder / "trial-0/model.h5").unlink()
        assert project.run("learn", "--workers=1") == ["learn"]
        np.testing.assert_equal(run.model().summary(), stored.summary())
