"""The paper's kernels, and `force: unknown`, as the terms that they are short for."""

from collections.abc import Iterator

from lddisc.config.documents import refuse_given
from lddisc.config.schema import Config
from lddisc.config.terms import Given, Statement
from lddisc.config.values import UNKNOWN
from lddisc.model.state import Layout
from lddisc.model.terms import Wording
from lddisc.model.variables import Variable, variable_named

_MEANINGS = {
    "energy": "It multiplies x_j − x_i, so positive values attract.",
    "alignment": "It multiplies v_j − v_i, so positive values align.",
    "xi": "It drives the auxiliary variable.",
}
_FORCE = Wording(
    "The force on an agent is f(speed) times its velocity, so positive values propel.",
    law="({}) * v",
    in_law=("norm(v)",),
    in_table=("r",),
)


def short_forms(config: Config, layout: Layout) -> Iterator[Statement]:
    along = {"energy": "x_j - x_i", "alignment": "v_j - v_i", "xi": "xi_j - xi_i" if layout.order == 2 else 1}
    for name, kernel in config.kernels:
        feature = Given(getattr(config.dynamics.features, name), f"dynamics.features.{name}")
        if kernel is None:
            refuse_given(
                {feature.key: feature.value}, f"there is no such kernel. Add kernels.{name}, or remove this."
            )
            continue
        key = f"kernels.{name}"
        of = {variable_named("r", layout.d): Given("r", key)}
        if feature.value is not None:
            of[Variable("s", "s", key=feature.key)] = feature
        yield Statement(
            name, of, Given(along[name], key), Given(kernel, key),
            Wording(_MEANINGS[name], in_table=("r", "s")), changes_xi=name == "xi", is_short=True,
            unlisted={"s": f"it uses s, but has no feature. Define {feature.key}."},
        )  # fmt: skip
    if config.dynamics.force == UNKNOWN:
        key = "dynamics.force"
        of = {variable_named("speed", layout.d): Given("norm(v)", key)}
        yield Statement("force", of, Given("v", key), Given(UNKNOWN, key), _FORCE, pairwise=False)
