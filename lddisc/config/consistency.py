"""Refuses keys that contradict each other, or that would have no effect."""

from lddisc.config.documents import ConfigError, refuse_given
from lddisc.config.schema import Config, Discovery, Integrator, Observations


def check_sections(config: Config) -> None:
    if config.observations and config.data:
        raise ConfigError(
            "data: give either `observations`, to simulate, or `data`, to read a file. Remove one."
        )
    if not config.data and config.dynamics.order is None:
        raise ConfigError("dynamics.order: this key is required. Add it; `lddisc init` has examples.")
    if config.discovery != Discovery() and (config.has_terms or not config.data):
        raise ConfigError(
            "discovery: terms are sought only in `data`, and with neither `kernels` nor `terms`. Remove one."
        )
    if config.observations:
        _check_simulated(config, config.observations)
    elif config.data:
        _check_measured(config)


def _check_measured(config: Config) -> None:
    evaluation = config.evaluation
    simulated_only = {
        "emergent": config.emergent,
        "evaluation.T_f": evaluation.T_f,
        "evaluation.M": evaluation.M,
        "evaluation.M_rho": evaluation.M_rho,
    }
    refuse_given(simulated_only, "this applies only to a simulated system. Remove it.")
    refuse_given({"dynamics.box": config.dynamics.box}, "with measured data, give the box as data.box.")
    defaults = Integrator()
    for name in ("rtol", "atol"):
        if getattr(config.integrator, name) != getattr(defaults, name):
            raise ConfigError(f"integrator.{name}: this is for a true system. Use integrator.learned_rtol.")
    if not config.storage.trajectories:
        raise ConfigError("storage.trajectories: measured data cannot be made again from a seed. Remove it.")
    if config.trials > 1:
        raise ConfigError(
            "trials: measured data make one trial. Remove this key; the band comes from the data."
        )


def _check_simulated(config: Config, observations: Observations) -> None:
    T, T_f = observations.T, config.evaluation.T_f
    if observations.T_0 >= T:
        raise ConfigError(f"observations.T_0: it must be below T, which is {T:g}.")
    if T_f is not None and T_f < T:
        raise ConfigError(f"evaluation.T_f: {T_f:g} is below observations.T. Make it at least {T:g}.")
    if (2 if observations.derivatives else 3) > observations.L:
        raise ConfigError(
            "observations.L: too few times. Give at least 3 to differentiate, or 2 with derivatives: true."
        )
    if not observations.velocities and (observations.derivatives or config.dynamics.order == 1):
        raise ConfigError(
            "observations.velocities: false is for a second-order system without derivatives. Remove one."
        )
    if observations.derivatives and observations.blur:
        raise ConfigError(
            "observations.blur: exact derivatives belong to one instant. Remove one of the two."
        )
    if observations.derivatives and config.learning.derivatives != "auto":
        raise ConfigError(
            "learning.derivatives: with observations.derivatives, nothing is differentiated. Remove one."
        )
    refuse_given(
        {"evaluation.horizon": config.evaluation.horizon},
        "this applies only to measured data. Use evaluation.T_f.",
    )
