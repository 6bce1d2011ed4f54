"""Chooses how to differentiate: by how noisy the data are."""

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.motion import smoothing
from lddisc.inference.motion.differences import differentiate_with_doubt
from lddisc.inference.motion.observed import FEWEST_SAMPLES, Observed
from lddisc.inference.motion.quadrature import usual_doubt
from lddisc.inference.motion.reconstruction import Derivatives, reconstruct
from lddisc.inference.motion.smoothing import Track
from lddisc.model.state import RATE_OF

# Noise counts once it makes up this share of a derivative, unless the differences still shrink as their
# order grows, which is the mark of smooth motion that is coarsely sampled.
_NOTICEABLE, _STILL_SHRINKING = 1e-3, 0.35
_ROUNDING = 1e-13
# A row whose derivative is less sure than most (at a jump of the kernel, or a close pass) counts less.
_SURE_QUANTILE, _SURE_ENOUGH = 0.9, 1e-7


def choose_derivatives(observed: Observed, method: str, if_clean: str) -> Derivatives:
    """The scheme for data like these. `method` is auto, or the one that the user insists on."""
    orders = observed.differentiated
    if not orders:
        return Derivatives(method="given")
    pilots = {name: observed.pilot(name) for name in observed.variables}
    if not pilots["x"]:
        raise InputError(
            f"No agent is seen in {FEWEST_SAMPLES} frames close together, so the motion cannot be "
            "differentiated. Give more frames, or give the derivatives with the data."
        )
    calm = {name: observed.calm(pilots[name]) for name in orders}
    if method == "auto" and if_clean != "central" and (scheme := _for_close_passes(observed)):
        return scheme
    if method == "auto":
        noisy = (_is_noisy(calm[name], order, observed.rounding(name)) for name, order in orders.items())
        method = "weak" if any(noisy) else if_clean
    if method == "weak":
        fits = {
            name: smoothing.choose_spacing(pilot, observed.rounding(name)) for name, pilot in pilots.items()
        }
        noise, spacing = ({name: fit[k] for name, fit in fits.items()} for k in (1, 0))
        return Derivatives(
            method=method, noise=noise, spacing=spacing, track_length=round(observed.usual_length)
        )
    if method == "central":
        return Derivatives(method=method)
    sure = {}
    for name, order in orders.items():
        width = observed.values[name].shape[2]
        rates, doubts = zip(
            *(differentiate_with_doubt(t, x, t, order, width) for t, x in calm[name]), strict=True
        )
        size = np.sqrt(np.mean(np.concatenate(rates, axis=None) ** 2))
        sure[name] = float(
            max(np.quantile(np.concatenate(doubts, axis=None), _SURE_QUANTILE), _SURE_ENOUGH * size)
        )
    return Derivatives(method=method, sure=sure)


def _for_close_passes(observed: Observed) -> Derivatives | None:
    layout, (source, *others) = observed.system.layout, observed.differentiated
    if others or layout.has_xi or not observed.sources[RATE_OF[layout.driven]][1]:
        return None
    periods = np.array(observed.data.box or (0.0,) * layout.d)
    usual = usual_doubt(reconstruct(observed, Derivatives(method="central")), layout, source == "v", periods)
    return Derivatives(method="quadrature", sure={source: usual}) if usual else None


def _is_noisy(pilot: list[Track], order: int, least: float) -> bool:
    noise = max(smoothing.noise_level(pilot, 8), least)
    change = np.sqrt(
        np.mean(np.concatenate([np.diff(values, order, axis=0) for _, values in pilot], axis=None) ** 2)
    )
    rounding = _ROUNDING * max(np.abs(values).max() for _, values in pilot)
    return noise > max(_NOTICEABLE * change, rounding) and noise > _STILL_SHRINKING * smoothing.noise_level(
        pilot, 6
    )
