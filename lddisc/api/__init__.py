"""The Python interface: open a run directory, learn from data in memory, and use a model."""

from lddisc.api.learning import learn
from lddisc.api.model import Model
from lddisc.api.run import Run, open_run
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.trajectories import Trajectories

__all__ = ["Kernel", "Model", "Run", "Trajectories", "learn", "open_run"]
