"""The keys of a config and their types. What depends on the system's types and variables is checked later."""

from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from lddisc.config.documents import ConfigError
from lddisc.errors import suggest

MAX_AGENTS, MAX_DIMENSION, MAX_TYPES, MAX_DEGREE = 10**7, 100, 200, 15


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=10**9)]
Positive = Annotated[float, Field(gt=0)]
Role = Literal["energy", "alignment", "xi"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Initial(Section):
    draw: dict[str, Any] = {}
    x: Any = None
    v: Any = None
    xi: Any = None


class ByRole(Section):
    energy: Any = None
    alignment: Any = None
    xi: Any = None


class Dynamics(Section):
    order: Annotated[Whole, Field(ge=1, le=2)]
    d: Annotated[Whole, Field(ge=1, le=MAX_DIMENSION)] | None = None
    N: Any = None
    mass: Any = None
    parameters: dict[str, Any] = {}
    force: Any = None
    xi_force: Any = None
    features: ByRole = ByRole()
    initial: Initial | None = None
    normalize: bool = True
    cutoff: Positive | None = None
    box: Any = None


class Observations(Section):
    M: Count
    L: Count
    T: Positive
    T_0: Annotated[float, Field(ge=0)] = 0.0
    derivatives: bool = False
    velocities: bool = True
    noise: Any = 0.0


class Data(Section):
    path: Any
    types: Any = None
    columns: dict[str, Any] | None = None
    fps: Positive | None = None
    box: Any = None
    files: Literal["runs", "frames", "agents"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    axes: list[str] | None = None
    time_format: str | None = None


class BasisEntry(Section):
    family: Literal["piecewise", "bspline"]
    degree: Any
    n: Any = None
    range: list[Any] | None = None
    knots: list[Any] | None = None
    power: Annotated[Whole, Field(ge=0, le=30)] = 0
    penalty: Annotated[float, Field(ge=0)] = 0.0


class Learning(Section):
    derivatives: Literal["auto", "central", "high_order", "weak"] = "auto"
    refine: bool = True


class Evaluation(Section):
    T_f: Positive | None = None
    M_rho: Count | None = None
    M: Count | None = None
    horizon: Positive | None = None


class Emergent(Section):
    pattern: str
    threshold: float | None = None
    parameters: dict[str, Any] = {}


class Parametric(Section):
    kernel: Role = "energy"
    method: Literal["three_step", "joint"] = "joint"
    constant: Any = None


class Integrator(Section):
    rtol: Annotated[float, Field(ge=1e-14, lt=1)] = 1e-8
    atol: Positive = 1e-11
    learned_rtol: Annotated[float, Field(ge=1e-14, lt=1)] | None = None
    max_steps: Count = 100_000


class Storage(Section):
    trajectories: bool = True


class Config(Section):
    seed: Annotated[Whole, Field(ge=0)] = 0
    trials: Annotated[Whole, Field(ge=1, le=100_000)] = 1
    dynamics: Dynamics
    kernels: ByRole
    observations: Observations | None = None
    data: Data | None = None
    basis: Any = "auto"
    learning: Learning = Learning()
    evaluation: Evaluation = Evaluation()
    emergent: Annotated[
        Emergent | None, BeforeValidator(lambda v: {"pattern": v} if isinstance(v, str) else v)
    ] = None
    parametric: Parametric | None = None
    integrator: Integrator = Integrator()
    storage: Storage = Storage()
    cluster: dict[str, Any] | None = None


S = TypeVar("S", bound=Section)


def validated(section: type[S], tree: Any, key: str = "") -> S:
    try:
        return section.model_validate(tree)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the spelling is what helps.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    *parents, last = [str(part) for part in error["loc"]] or [""]
    path = ".".join(filter(None, [key, *parents, last])) or "the file"
    if error["type"] == "extra_forbidden":
        for name in parents:
            kind = section.model_fields[name].annotation
            section = (get_args(kind) or [kind])[0]
        raise ConfigError(f"{path}: unknown key. {suggest(last, section.model_fields)}")
    if error["type"] == "missing":
        raise ConfigError(f"{path}: this key is required. Add it; `lddisc init` has examples.")
    wanted = (
        "Input should be a section of keys" if error["type"] in ("model_type", "dict_type") else error["msg"]
    )
    raise ConfigError(
        f"{path}: {error['input']!r:.60} will not do. {wanted.replace('Input should', 'It must')}."
    )
