"""Runs LAMMPS on exported pair tables, and compares its forces with the learned kernels.

Usage: python -m scripts.try_lammps [CONFIG [OPTION of lddisc export]...]

With no config it tries milling_2d, and argon that LAMMPS simulates in metal and in real units.
A config must have one type, and a dump of forces must be in units that need no conversion, such as lj.
It needs the command lmp (Debian: lammps), and exits 1 if a force is off by more than 1e-3.
"""

import json
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import constants

import lddisc
from lddisc.model.expressions import R, compute
from lddisc.model.trajectories import Array

TOLERANCE = 1e-3
RAMP = 1e-3  # of the distance of a jump, on either side of which the table joins it
WEAK = 0.01  # of the mean size of a force: what errors are measured against near its zeros
PAIRS = 50_000  # in each of three ways to spread them
MASS, EPSILON, SIGMA, CUTOFF = 39.948, 0.0104, 3.4, 8.8  # argon, in g/mol, eV and angstroms
# An electronvolt and a picosecond, in each style.
STYLES = {"metal": (1.0, 1.0), "real": (constants.e * constants.N_A / (1000 * constants.calorie), 1000.0)}


def lammps(folder: Path, script: str) -> None:
    command = ["lmp", "-log", "none", "-nocite"]
    done = subprocess.run(command, input=script, cwd=folder, capture_output=True, text=True, timeout=600)
    if done.returncode:
        sys.exit(f"LAMMPS failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


def accelerations(table: Path, keyword: str, mass: float, r: Array) -> Array:
    """Of the outer atom in lone pairs, from one short step of LAMMPS's integrator, which knows the units."""
    text, folder = table.read_text("ascii"), table.parent
    units = re.search(r"UNITS: (\w+)", text)
    style = re.findall(r"^# (pair_style .*)", text, re.M)[0]
    gap, side = 4 * r.max(), int(np.ceil(np.sqrt(len(r))))
    atoms = [
        f"{2 * k + end + 1} 1 {end * distance!r} {gap * (k % side)} {gap * (k // side)}"
        for k, distance in enumerate(r.tolist())
        for end in (0, 1)
    ]
    box = [f"{-gap} {gap * n} {axis}lo {axis}hi" for axis, n in zip("xyz", (1, side, side), strict=True)]
    lines = ["pairs", "", f"{len(atoms)} atoms", "1 atom types", *box, "", "Atoms", "", *atoms, ""]
    (folder / "pairs.data").write_text("\n".join(lines), "ascii")
    step = 1e-40  # so short that nothing moves, however steep the force
    lammps(
        folder,
        f"""units {units[1] if units else "lj"}
        read_data pairs.data
        mass 1 {mass}
        {style}
        pair_coeff 1 1 {table.name} {keyword}
        neighbor {gap / 100} bin
        timestep {step}
        fix 1 all nve
        run 1
        write_dump all custom pairs.dump id vx modify sort id format float %.17g
        """,
    )
    return np.loadtxt(folder / "pairs.dump", skiprows=9)[1::2, 1] / step


def export(folder: Path, arguments: Sequence[str]) -> Path:
    command = [
        sys.executable,
        "-m",
        "lddisc",
        "export",
        *arguments,
        f"--run-dir={folder}",
        "--json",
        "--quiet",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Path(json.loads(done.stdout)["files"][-1])


def compare(label: str, folder: Path, arguments: Sequence[str]) -> bool:
    """For a system of one type: LAMMPS against the model that `predict` simulates, over the whole table."""
    table = export(folder, arguments)
    text = table.read_text("ascii")
    rows = np.loadtxt(text.partition("\nENERGY\n")[2].splitlines()[2:])
    start, end = rows[0, 1], rows[-1, 1] * (1 - 1e-12)
    run = lddisc.open_run(folder)
    kernel, mass = run.model().kernel("energy"), float(re.findall(r"of mass (\S+),", text)[0])
    weight = 1 / run.trajectories().x.shape[2] if "factor 1/N" in text else 1.0
    # Rows crowd where the force is sharp, so a third of the pairs are spread evenly over the rows.
    crowded = np.interp(np.linspace(0, len(rows) - 1, PAIRS), np.arange(len(rows)), rows[:, 1])
    r = np.concatenate(
        [np.linspace(start, end, PAIRS), np.geomspace(start, end, PAIRS), crowded.clip(max=end)]
    )
    wanted = -weight * compute(kernel.simulated, {R: r}) * r / mass
    inside = r >= kernel.ranges[0][0]
    weak = WEAK * np.abs(wanted[:PAIRS][inside[:PAIRS]]).mean()
    errors = np.abs(accelerations(table, "ENERGY", mass, r) - wanted) / np.maximum(np.abs(wanted), weak)
    errors[(np.abs(r[:, None] / kernel.spline.basis.axes[0].breaks - 1) <= RAMP).any(axis=1)] = 0
    style = re.findall(r"pair_style table (.*)", text)[0]
    print(
        f"{label}: r from {start:.3g} to {end:.4g}, {style}, {len(rows)} rows. "
        f"Largest error {errors.max():.1e}, and {errors[inside].max():.1e} in the range of the data."
    )
    return bool(errors.max() <= TOLERANCE)


def argon(folder: Path, units: str, reach: float) -> bool:
    """Learn from Lennard-Jones atoms cut off at `reach`, and compare the table with their true law too."""
    electronvolt, picosecond = STYLES[units]
    folder.mkdir()
    lammps(
        folder,
        f"""units {units}
        lattice fcc 5.6
        region box block 0 4 0 4 0 4
        create_box 1 box
        create_atoms 1 box
        mass 1 {MASS}
        velocity all create 240 1
        pair_style lj/cut {reach}
        pair_coeff 1 1 {EPSILON * electronvolt} {SIGMA}
        neigh_modify delay 0
        timestep {0.002 * picosecond}
        fix 1 all nve
        run 1000
        dump 1 all custom 2 argon.dump id type x y z vx vy vz
        dump_modify 1 time yes format float %.12g
        run 80
        """,
    )
    config = {
        "dynamics": {"order": 2, "normalize": False, "cutoff": CUTOFF, "mass": MASS},
        "data": {"path": "argon.dump"},
        "kernels": {"energy": "unknown"},
    }
    (folder / "argon.yaml").write_text(json.dumps(config), "ascii")
    arguments = [str(folder / "argon.yaml"), "--units", units]
    is_right = compare(f"argon in {units}, cut off at {reach}", folder / "run", arguments)
    r, energy, _ = np.loadtxt(export(folder / "run", arguments), comments=("#", "ENERGY", "N"))[:, 1:].T
    shift = 4 * ((SIGMA / reach) ** 12 - (SIGMA / reach) ** 6)
    depth = np.interp(2 ** (1 / 6) * SIGMA, r, energy) / electronvolt / (-1 - shift)
    print(f"  Its well gives epsilon = {depth:.6f} eV; the truth is {EPSILON}.")
    return is_right and abs(depth / EPSILON - 1) < 0.01


def main(arguments: Sequence[str]) -> bool:
    if not shutil.which("lmp"):
        sys.exit("This needs LAMMPS as the command lmp. On Debian: apt-get install lammps")
    with TemporaryDirectory() as name:
        root = Path(name)
        if arguments:
            return compare(arguments[0], root, arguments)
        milling = ["milling_2d", "--set", "observations.M=32"]
        results = [
            compare("milling_2d, basis: auto", root / "auto", [*milling, "--set", "basis=auto"]),
            compare("milling_2d, piecewise constant", root / "steps", milling),
            *(argon(root / units, units, CUTOFF) for units in STYLES),
            argon(root / "step", "metal", 8.5),  # short of the config's cutoff, so the kernel has a step
        ]
        return all(results)


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
