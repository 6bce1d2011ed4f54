"""Learns gravity from JPL's DE421 ephemeris with no law assumed, and sets each mass beside JPL's."""

import sys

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
FIRST_DAY, YEARS = 2415385.5, 148  # from 1 January 1901
CONFIG = {
    "dynamics": {"order": 2, "normalize": False},
    "kernels": {"energy": "unknown"},
    "parametric": {"kernel": "energy", "method": "joint"},
}


def main() -> None:
    ephemeris = Ephemeris(de421)
    t = np.arange(round(YEARS * 365.25), dtype=float)
    states = np.array([ephemeris.position_and_velocity(name, FIRST_DAY + t) for name, _ in BODIES.values()])
    x, v = states.transpose(1, 3, 0, 2) / ephemeris.AU
    summary = lddisc.learn(CONFIG, t, x, v=v, types=list(BODIES)).summary()
    if "shape" not in summary["tables"]:
        sys.exit("The shared shape is no power law.")
    # The kernel multiplies the separation, so the force goes as one power more.
    exponent = summary["tables"]["shape"]["power law"]["exponent"] + 1
    print(f"From {YEARS} years of daily positions and velocities, the force goes as r^{exponent:.9f}.")
    print(*summary["laws"], sep="\n")
    print("\n| body | GM learned (au^3/day^2) | JPL | relative error |\n| --- | --- | --- | --- |")
    for body, (_, key) in BODIES.items():
        learned, true = summary["tables"]["strengths"][body]["estimate"], getattr(ephemeris, key)
        print(f"| {body} | {learned:.7e} | {true:.7e} | {abs(learned / true - 1):.1e} |")


if __name__ == "__main__":
    main()
