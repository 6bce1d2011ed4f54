import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from lddisc.cli.commands import commands
from lddisc.storage import read_record

# Three blocks of runs, the last one short. The kernel lies in the basis.
CONFIG = {
    "seed": 7,
    "dynamics": {"order": 1, "d": 2, "N": 4, "initial": {"x": {"uniform": [0, 1]}}},
    "kernels": {"energy": "2 - r"},
    "observations": {"M": 70, "L": 8, "T": 0.5, "derivatives": True},
    "basis": {"energy": {"family": "bspline", "degree": 1, "n": 4}},
    "evaluation": {"M": 4, "M_rho": 4},
}


@dataclass
class Project:
    """A config, and a run directory for it."""

    config: Path
    folder: Path

    def arguments(self, stage, *options):
        """An option such as a.b=1 is a setting."""
        flags = [own if own.startswith("--") else f"--set={own}" for own in options]
        return [stage, str(self.config), f"--run-dir={self.folder}", *flags]

    def run(self, stage, *options):
        """The names of the stages that ran. Errors are raised."""
        arguments = self.arguments(stage, "--json", *options)
        result = CliRunner().invoke(commands, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        self.log, self.said = result.stderr, json.loads(result.stdout)
        self.tables = self.said["tables"]
        return [line.split()[1] for line in self.log.splitlines() if line.startswith("Running ")]

    def elsewhere(self, name):
        return Project(self.config, self.folder.with_name(name))

    def files(self, pattern="**/*.h5"):
        """Each file with what tells whether it was written again."""
        return {path: (path.stat().st_ino, path.read_bytes()) for path in sorted(self.folder.glob(pattern))}

    def coefficients(self, trial=0):
        kernels = read_record(self.folder / f"trial-{trial}/model.h5", "learn").content["kernels"]
        return np.concatenate([kernel["spline"]["coefficients"].ravel() for kernel in kernels]).tolist()


@pytest.fixture
def project(tmp_path):
    (tmp_path / "small.yaml").write_text(yaml.safe_dump(CONFIG, sort_keys=False))
    return Project(tmp_path / "small.yaml", tmp_path / "run")


@pytest.fixture
def measured(tmp_path):
    """Two agents that close their gap at the rate that `save` is given, which is then the kernel."""
    path = tmp_path / "measured.yaml"
    config = {"dynamics": {"order": 1}, "data": {"path": "pair.npz"}, "kernels": {"energy": "unknown"}}
    path.write_text(yaml.safe_dump(config | {"basis": {"family": "bspline", "degree": 1, "n": 2}}))

    def save(rate):
        t = np.linspace(0, 1, 60)
        x = np.exp(-rate * t)[:, None, None] * [[1.0, 0.5], [-1.0, -0.5]]
        np.savez(tmp_path / "pair.npz", t=t, x=x, v=-rate * x)

    project = Project(path, tmp_path / "run")
    project.save = save
    return project
