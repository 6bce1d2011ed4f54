"""A product's factors in the report and the export, from a stored model."""

import numpy as np
import pytest
import yaml

from tests.sighted_systems import STEER, config, f, g

LAW = {"kernel": "2 * exp(-r / 2) * sin(bearing) * (1 + 0.6 * cos(bearing))"}
SYSTEM = {"d": 2, "N": 4, "initial": {"x": {"uniform": [-2, 2]}, "v": {"ball": 1}}}


@pytest.mark.slow
def test_the_factors_are_drawn_and_exported(project):
    tree = config(
        STEER | LAW | {"symmetric": True, "product": True},
        SYSTEM,
        observations={"M": 32, "L": 20, "T": 2, "derivatives": True},
        basis={"family": "bspline", "degree": 3, "n": [10, 16]},
        evaluation={"M": 2, "M_rho": 2},
    )
    project.config.write_text(yaml.safe_dump(tree))
    project.run("learn", "--workers=1")
    project.run("export")
    assert "positive mean from 0 to 1.57" in " ".join(project.said["notes"])
    size = np.sqrt(1 / 2 + 0.6**2 / 8)
    for letter, name, truth in (("f", "r", lambda r: f(r) * size), ("g", "bearing", lambda b: g(b) / size)):
        (path,) = project.folder.glob(f"export/**/steer-{letter}.csv")
        table = np.genfromtxt(path, delimiter=",", names=True)
        table, true = table[table["determined"] > 0], truth(table[name])[table["determined"] > 0]
        np.testing.assert_allclose(table["value"], true, atol=2e-3)
        assert np.mean((table["low"] <= true) & (true <= table["high"])) > 0.9
    project.run("report", "--workers=1")
    assert list(project.folder.glob("report/**/kernel_steer-factors.*"))
