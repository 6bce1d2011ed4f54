"""Run directories that earlier releases wrote still open. formats/config.yaml says how they were made."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lddisc
from lddisc.storage import FORMAT_VERSION

FORMATS = Path(__file__).with_name("formats")
BANDS = {"v1": (0.98000919, 0.99509292), "v2": (0.97243318, 1.00266893), "v3": (0.97229895, 1.00280316)}
pytestmark = pytest.mark.parametrize("name", [f"v{version}" for version in range(1, FORMAT_VERSION + 1)])


def test_it_opens_whole(name):
    run = lddisc.open_run(FORMATS / name)
    data, model = run.trajectories(), run.model()
    assert (data.x.shape, data.types) == ((12, 10, 5, 2), ("prey",) * 3 + ("predator",) * 2)
    np.testing.assert_allclose(data.x[11, 9, 4], [0.1230303317, 0.8031559704])
    phi = model.kernel("alignment", on="prey", by="predator")
    np.testing.assert_allclose([phi(1.0), *phi.band(1.0)], [0.98755106, *BANDS[name]])
    np.testing.assert_allclose(model.simulate(data.t, data.x[0, 0], data.v[0, 0]).x[0], data.x[0], atol=2e-3)
    assert model.summary()["tables"] == run.results("learn")["tables"]
    assert [model.summary()[key] for key in ("status", "interaction")] == ["adequate", "shown"]
    assert run.results("simulate")["tables"]["data"]["observed"]["runs"] == 12
    errors = run.results("evaluate")["tables"]["kernel_errors"]
    assert errors["alignment on prey by predator"]["error"] == pytest.approx(0.00970403)
    assert run.results("emergent")["tables"]["scores"]["new"]["true"] == pytest.approx(0.2543667)


def test_the_stages_find_it_up_to_date_and_can_go_on_from_it(name, project):
    shutil.copytree(FORMATS / name, project.folder)
    project.config = FORMATS / "config.yaml"
    assert project.run("simulate") == project.run("report") == []
    assert project.run("evaluate", "basis.n=5") == ["learn", "evaluate"]
    assert project.tables["kernel_errors"]["alignment on prey by predator"]["error"]["mean"] < 2e-2
