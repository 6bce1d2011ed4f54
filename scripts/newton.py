"""Learns gravity from JPL's DE421 ephemeris with no law assumed, and sets each mass beside JPL's."""

import sys
from typing import Any

import de421
import numpy as np
from jplephem import Ephemeris

import lddisc

# A planet with moons is the barycentre of its system. JPL's names for each body and for its GM.
BODIES = {
    "sun": ("sun", "GMS"),
    "mercury": ("mercury", "GM1"),
    "venus": ("venus", "GM2"),
    "earth": ("earthmoon", "GMB"),
    "mars": ("mars", "GM4"),
    "jupiter": ("jupiter", "GM5"),
    "saturn": ("saturn", "GM6"),
    "uranus": ("uranus", "GM7"),
    "neptune": ("neptune", "GM8"),
}
LONG, SHORT = (2415385.5, 148), (2451544.5, 12)  # a Julian day and years: from 1901, and from 2000
PLAIN = {"dynamics": {"order": 2, "normalize": False}, "kernels": {"energy": "unknown"}}


def learned_from(ephemeris: Ephemeris, first_day: float, years: int, config: dict[str, Any]) -> lddisc.Model:
    t = np.arange(round(years * 365.25), dtype=float)
    states = np.array([ephemeris.position_and_velocity(name, first_day + t) for name, _ in BODIES.values()])
    x, v = states.transpose(1, 3, 0, 2) / ephemeris.AU
    return lddisc.learn(PLAIN | config, t, x, v=v, types=list(BODIES))


def masses(ephemeris: Ephemeris, first_day: float, years: int) -> None:
    family = {"parametric": {"kernel": "energy", "method": "joint"}}
    summary = learned_from(ephemeris, first_day, years, family).summary()
    if "shape" not in summary["tables"]:
        sys.exit("The shared shape is no power law.")
    # The kernel multiplies the separation, so the force goes as one power more.
    exponent = summary["tables"]["shape"]["power law"]["exponent"] + 1
    print(f"\nFrom {years} years of daily positions and velocities, the force goes as r^{exponent:.9f}.")
    print(*summary["laws"], sep="\n")
    print("\n| body | GM learned (au^3/day^2) | JPL | relative error |\n| --- | --- | --- | --- |")
    for body, (_, key) in BODIES.items():
        learned, true = summary["tables"]["strengths"][body]["estimate"], getattr(ephemeris, key)
        print(f"| {body} | {learned:.7e} | {true:.7e} | {abs(learned / true - 1):.1e} |")


def pull_of_the_sun(ephemeris: Ephemeris, first_day: float, years: int) -> None:
    model = learned_from(ephemeris, first_day, years, {"basis": {"family": "bspline", "degree": 3, "n": 12}})
    print(f"\nFrom {years} years with no family, the largest relative error of the Sun's pull:")
    for planet in ("mercury", "venus", "earth", "mars"):
        phi = model.kernel("energy", planet, "sun")
        r = np.linspace(*phi.ranges[0], 200)
        print(f"{planet}: {np.abs(phi(r) * r**3 / ephemeris.GMS - 1).max():.1e}")


if __name__ == "__main__":
    jpl = Ephemeris(de421)
    masses(jpl, *LONG)
    masses(jpl, *SHORT)
    pull_of_the_sun(jpl, *SHORT)
