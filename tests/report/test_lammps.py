"""Pair tables, read by a twin of LAMMPS. scripts/try_lammps.py does the same with LAMMPS itself."""

import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import constants
from scipy.interpolate import CubicSpline

from lddisc.cli.commands import commands
from lddisc.errors import InputError
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.state import Group
from lddisc.model.system import Slot
from lddisc.report.lammps import pair_table
from lddisc.stages.export import export
from lddisc.stages.opening import open_study

ENERGY, GROUP = Slot("energy", 0, 0), Group.in_order((50,))
# In g/mol A^2/ps^2 and g/mol A^2/fs^2.
ELECTRONVOLT, KILOCALORIE = constants.e * constants.N_A / 10, 1e-4 * constants.calorie


def sections(text):
    """As LAMMPS reads them: a keyword, a line of parameters, a blank line, and N rows."""
    lines, found = iter(text.splitlines()), {}
    for line in lines:
        if line and not line.startswith("#"):
            _, count = next(lines).split()
            assert next(lines) == ""
            rows = np.array([next(lines).split() for _ in range(int(count))], dtype=float)
            assert rows[:, 0].tolist() == list(range(1, int(count) + 1)) and (np.diff(rows[:, 1]) > 0).all()
            found[line] = rows[:, 1:].T
    return found


def in_lammps(text, r, keyword="ENERGY"):
    """The force by the style that the file asks for."""
    style, size = re.search(r"^# pair_style table (\w+) (\d+)$", text, re.M).groups()
    rows, _, forces = sections(text)[keyword]
    slopes = np.gradient(forces, rows)
    spline = CubicSpline(rows, forces, bc_type=((1, slopes[0]), (1, slopes[-1])))
    assert rows[0] <= r.min() and r.max() < rows[-1]
    return {"bitmap": by_bitmap, "spline": by_spline}[style](spline, *rows[[0, -1]] ** 2, int(size), r)


def by_spline(spline, first, last, points, r):
    def ratio(squares):
        return spline(squares**0.5) / squares**0.5

    grid, step = np.linspace(first, last, points, retstep=True)
    slopes = [(1, (ratio(at + step / 10) - ratio(at)) / (step / 10)) for at in (first, last - step / 10)]
    return r * CubicSpline(grid, ratio(grid), bc_type=slopes)(r**2)


def by_bitmap(spline, first, last, bits, r):
    """It looks r^2 up by its bits in single precision."""
    exponent_bits = next(k for k in range(9) if 2.0**2**k >= last / 2 ** np.floor(np.log2(first)))
    shift = 23 - (bits - exponent_bits)

    def cell(squares):
        return np.float32(squares).view(np.int32) >> shift

    # The table has room for 2^bits cells, and a cell past them is taken for an earlier one.
    own = (cell(first) + (cell(r**2) - cell(first)) % 2**bits).astype(np.int32)
    left, right = (((own + k) << shift).view(np.float32).astype(float) for k in (0, 1))
    assert left.min() >= first
    share = (np.float32(r**2) - left) / (right - left)
    return r * ((1 - share) * spline(left**0.5) / left**0.5 + share * spline(right**0.5) / right**0.5)


def largest_error(text, force, low):
    rows = sections(text)["ENERGY"][0]
    start, end = rows[[0, -1]]
    r = np.geomspace(start, end * (1 - 1e-10), 100_001)
    r = np.append(r, np.linspace(rows[:-1], rows[1:], 7, endpoint=False))
    weak = 0.01 * np.abs(force(np.linspace(low, end, 500))).mean()
    return (np.abs(in_lammps(text, r) - force(r)) / np.maximum(np.abs(force(r)), weak)).max()


def morse(r):
    return (np.exp(-r / 2) - 2 * np.exp(-2 * r)) / r


def lennard_jones(r):
    return -24 * (2 * r**-14 - r**-8)


@pytest.mark.parametrize(
    ("function", "low", "high", "cutoff"),
    [
        (morse, 5e-4, 2.1, None),  # a force that stays finite at 0
        (lennard_jones, 0.85, 2.5, 2.5),
        (lennard_jones, 0.75, 2.0, 2.0),  # r^2 would span exactly 16 octaves
        (lambda r: lennard_jones(r / 3.4e-10), 2.0**-32, 2.0**-30, None),
        (lambda r: r**-3, 5e10, 5e12, None),
    ],
)
def test_lammps_follows_the_model_over_the_whole_table(kernel_of, estimate_of, function, low, high, cutoff):
    kernel = kernel_of(function, low, high, cutoff=cutoff)
    text, cautions = pair_table(estimate_of({ENERGY: kernel}), GROUP)
    r = sections(text)["ENERGY"][0]
    assert r[0] < low / 20 and r[-1] == (cutoff or high)
    assert largest_error(text, lambda r: -r * kernel(r), low) < 1e-3
    assert ["the model goes on" in caution for caution in cautions] == ([] if cutoff else [True])
    assert ("the model goes on" in text) == (not cutoff)


def with_spline(kernel, spline):
    replicates = replace(spline, coefficients=spline.coefficients[:, None] * [0.999, 1.001])
    return replace(kernel, spline=spline, replicates=replicates)


def with_steps(kernel, edges, values):
    return with_spline(kernel, Spline(Basis((Axis(edges, 0, smooth=False),)), values))


def test_a_jump_becomes_a_narrow_ramp_that_lammps_follows(kernel_of, estimate_of):
    spline = Spline(
        Basis((Axis(np.array([1.0, 2.0]), 1).broken(np.array([1.5])),)), np.array([1, 1, 0.2, 0.2])
    )
    text, cautions = pair_table(estimate_of({ENERGY: with_spline(kernel_of(np.exp), spline)}), GROUP)
    r = np.append(np.linspace(1, 1.498, 500), np.linspace(1.502, 1.999, 500))
    assert in_lammps(text, r) == pytest.approx(-r * np.where(r < 1.5, 1, 0.2), rel=1e-3)
    assert "0.20% of its distance" in cautions[0] and "too sharply" not in " ".join(cautions)


def test_a_bend_just_before_the_end_does_not_throw_the_last_cell_of_a_bitmap(kernel_of, estimate_of):
    edges, values = np.array([3, 8.7999, 8.79998, 8.8]), np.array([2, 1, 1.0003, 1.0001])
    kernel = with_spline(kernel_of(np.exp, 3, 8.8), Spline(Basis((Axis(edges, 1),)), values))
    text, _ = pair_table(estimate_of({ENERGY: kernel}), GROUP)
    assert largest_error(text, lambda r: -r * np.interp(r, edges, values), 3) < 1e-3


def test_steps_are_joined_as_in_a_simulation_even_on_a_range_from_zero(kernel_of, estimate_of):
    edges, values = np.linspace(0, 2, 41), np.random.default_rng(0).uniform(1, 2, 40)
    kernel = with_steps(kernel_of(np.exp), edges, values)
    kernel = replace(kernel, density=replace(kernel.density, edges=(np.linspace(0, 2, 201),)))
    text, cautions = pair_table(estimate_of({ENERGY: kernel}), GROUP)
    assert "joins the jumps" in cautions[0]
    assert largest_error(text, lambda r: -r * np.interp(r, edges[:-1] + 0.025, values), 0) < 1e-3


@pytest.mark.parametrize("after", [0, 1], ids=["step", "spike"])
def test_a_change_within_a_fraction_of_a_row_is_followed(kernel_of, estimate_of, after):
    # So a kernel ends if the data's true cutoff lies inside the config's.
    edges = np.array([1, *(1.9 + 3e-5 * np.arange(5)), 2])
    spline = Spline(Basis((Axis(edges, 3),)), np.array([1, 1, 1, 1, 0.5, *[after] * 4]))
    text, cautions = pair_table(estimate_of({ENERGY: with_spline(kernel_of(np.exp), spline)}), GROUP)
    assert largest_error(text, lambda r: -r * spline(r), 1) < 1e-3
    assert in_lammps(text, edges[3:4]) == pytest.approx(-edges[3] * spline(edges[3]), 1e-3)
    assert "too sharply" not in " ".join(cautions)


def test_a_steep_core_and_a_step_are_followed_in_one_table(kernel_of, estimate_of):
    edges = np.array([1, *(1.9 + 3e-5 * np.arange(5)), 4])
    spline = Spline(Basis((Axis(edges, 3),), power=14), np.array([1, 1, 1, 1, 0.5, 0, 0, 0, 0]))
    text, cautions = pair_table(estimate_of({ENERGY: with_spline(kernel_of(np.exp, 1, 4), spline)}), GROUP)
    assert largest_error(text, lambda r: -r * spline(r), 1) < 1e-3
    assert sections(text)["ENERGY"][0, 0] < 1 and "too sharply" not in " ".join(cautions)


def test_a_force_too_sharp_for_a_table_is_named(kernel_of, estimate_of):
    kernel = with_steps(kernel_of(np.exp), np.linspace(1.5, 1.5001, 11), (-1.0) ** np.arange(10))
    assert "too sharply" in pair_table(estimate_of({ENERGY: kernel}), GROUP)[1][-1]


@pytest.mark.parametrize(("normalize", "weight"), [(False, 1), (True, 1 / 50)])
def test_the_pair_table_is_lennard_jones(kernel_of, estimate_of, normalize, weight):
    kernel = kernel_of(lambda r: lennard_jones(r) / weight, 0.85, 2.5, cutoff=2.5)
    text, cautions = pair_table(estimate_of({ENERGY: kernel}, normalize=normalize), GROUP)
    rows = sections(text)["ENERGY"]
    r, energy, force = rows[:, rows[0] > 0.86]
    potential = 4 * (r**-12 - r**-6)
    assert energy[-1] == 0
    np.testing.assert_allclose(energy, potential - potential[-1], atol=1e-5)
    np.testing.assert_allclose(force, 24 * (2 * r**-13 - r**-7), rtol=1e-6, atol=1e-5)
    assert len(cautions) == normalize


@pytest.mark.parametrize(("back", "one_way"), [(4, 0), (1, 2)])
def test_forces_are_reciprocal_with_their_weights(kernel_of, estimate_of, back, one_way):
    kernels = {
        Slot("energy", 0, 1): kernel_of(lambda r: 1 / r),
        Slot("energy", 1, 0): kernel_of(lambda r: back / r),
    }
    text, cautions = pair_table(estimate_of(kernels, ("a", "b"), normalize=True), Group.in_order((8, 2)))
    r = np.linspace(1.01, 1.99, 9)
    np.testing.assert_allclose(in_lammps(text, r, "ON_a_BY_b"), -1 / 2, 1e-3)
    np.testing.assert_allclose(in_lammps(text, r, "ON_b_BY_a"), -back / 8, 1e-3)
    assert text.count(": not reciprocal") == one_way
    assert any("not reciprocal" in caution for caution in cautions) == bool(one_way)


def test_keywords_are_plain_and_distinct(kernel_of, estimate_of):
    names = ("a b", "a$b", "ab", "\nN 3 R 1 2 #", "鳥" * 2000)
    kernels = {Slot("energy", k, k): kernel_of(np.exp) for k in range(5)}
    text, _ = pair_table(estimate_of(kernels, names), Group.in_order((2,) * 5))
    assert len(sections(text)) == 5
    assert all(re.fullmatch(r"ON_[A-Za-z0-9-]+_BY_[A-Za-z0-9-]+", keyword) for keyword in sections(text))
    assert text.isascii() and max(map(len, text.splitlines())) < 1024


@pytest.fixture
def spring(tmp_path):
    """A config for a dump of two atoms of mass 40 on a spring of stiffness 1, in a given unit of energy."""

    def make(unit, forces=False, preamble="", timed=True):
        rate = np.sqrt(2 * unit / 40)
        frames = [preamble]
        for step, t in enumerate(np.linspace(0, 1, 200) / rate):
            x, v = 2 * np.cos(rate * t), -2 * rate * np.sin(rate * t)
            atoms = [
                f"{k} 1 {s * x} 0 0 {s * v} 0 0" + f" {-2 * s * x} 0 0" * forces for k, s in [(1, 1), (2, -1)]
            ]
            items = [
                f"TIME\n{t}",
                f"TIMESTEP\n{step}",
                "NUMBER OF ATOMS\n2",
                "BOX BOUNDS ff ff ff" + "\n-9 9" * 3,
            ]
            items.append("\n".join(["ATOMS id type x y z vx vy vz" + " fx fy fz" * forces, *atoms]))
            frames += [f"ITEM: {item}\n" for item in items[not timed :]]
        (tmp_path / "pair.dump").write_text("".join(frames))
        config = {
            "dynamics": {"order": 2, "normalize": False, "mass": 40},
            "data": {"path": "pair.dump"},
            "kernels": {"energy": "unknown"},
            "basis": {"family": "bspline", "degree": 1, "n": 2},
        }
        (tmp_path / "pair.yaml").write_text(json.dumps(config))
        return tmp_path / "pair.yaml"

    return make


def exported(config, *options):
    arguments = ["export", str(config), f"--run-dir={config.parent / 'run'}", "--json", *options]
    result = json.loads(CliRunner().invoke(commands, arguments, catch_exceptions=False).stdout)
    return (config.parent / "run/export/energy.table").read_text(), " ".join(result["warnings"])


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("forces", [False, True])
@pytest.mark.parametrize(("style", "unit"), [("metal", ELECTRONVOLT), ("real", KILOCALORIE), ("lj", 1)])
def test_forces_are_in_the_unit_of_the_style(spring, style, unit, forces):
    text, warnings = exported(spring(unit, forces), "--units", style)
    assert in_lammps(text, np.array([2.5, 3.5])) == pytest.approx([-2.5, -3.5], 1e-3)
    assert text.partition("\n")[0].endswith(f"UNITS: {style}") and "--units" not in warnings


def test_a_dump_that_has_forces_and_names_its_style_is_converted_just_once(spring):
    text, _ = exported(spring(ELECTRONVOLT, forces=True, preamble="ITEM: UNITS\nmetal\n"))
    assert in_lammps(text, np.array([3.0])) == pytest.approx([-3], 1e-3)


def test_an_unknown_style_is_asked_for(spring):
    text, warnings = exported(spring(ELECTRONVOLT))
    assert "--units" in warnings and "UNITS:" not in text
    with pytest.raises(InputError, match="Did you mean 'metal'"):
        exported(spring(ELECTRONVOLT), "--units", "metl")


def test_the_style_of_the_recording_is_used_and_not_contradicted(spring, tmp_path):
    study = open_study(spring(ELECTRONVOLT), tmp_path / "run")
    study.recording = replace(study.recording, units="metal")
    export(study, 0)
    text = (tmp_path / "run/export/energy.table").read_text()
    assert in_lammps(text, np.array([3.0])) == pytest.approx([-3], 1e-3)
    with pytest.raises(InputError, match="the data are in metal units"):
        export(study, 0, "real")


def test_a_dump_timed_in_steps_gets_a_table_only_with_its_timestep(spring, tmp_path):
    config, table = spring(ELECTRONVOLT, timed=False), tmp_path / "run/export/energy.table"
    positions_only = ["--units", "metal", "--set", "data.columns={vx: '', vy: '', vz: ''}"]
    arguments = ["export", str(config), f"--run-dir={tmp_path / 'run'}", "--json", *positions_only]
    result = json.loads(CliRunner().invoke(commands, arguments, catch_exceptions=False).stdout)
    assert "data.fps" in result["warnings"][-1] and not table.exists()
    text, _ = exported(config, *positions_only, "--set", f"data.fps={199 * np.sqrt(2 * ELECTRONVOLT / 40)}")
    assert in_lammps(text, np.array([3.0])) == pytest.approx([-3], 1e-3)


def test_a_dump_of_forces_needs_no_timestep(spring):
    text, _ = exported(spring(ELECTRONVOLT, forces=True, timed=False))
    assert in_lammps(text, np.array([3.0])) == pytest.approx([-3], 1e-3)


@pytest.mark.parametrize(("style", "is_asked"), [("metal", True), ("nano", True), ("lj", False)])
def test_a_mass_of_one_is_doubted_outside_reduced_units(spring, style, is_asked):
    _, warnings = exported(spring(1), "--units", style, "--set", "dynamics.mass=1")
    assert ("dynamics.mass" in warnings) == is_asked


def rewritten(config, as_text, **data):
    """The config, with its dump of forces as another kind of file."""
    rows = [line.split() for line in (config.parent / "pair.dump").read_text().splitlines()]
    times = [rows[k + 1][0] for k, row in enumerate(rows) if row == ["ITEM:", "TIME"]]
    atoms = [row for row in rows if len(row) == 11]
    (config.parent / "pair.txt").write_text(as_text(zip(times, atoms[::2], atoms[1::2], strict=True)))
    config.write_text(json.dumps(json.loads(config.read_text()) | {"data": {"path": "pair.txt", **data}}))
    return config


def as_xyz(frames):
    comment = "Properties=species:S:1:pos:R:3:vel:R:3:forces:R:3"
    return "".join(
        f"2\nTime={t} {comment}\n" + "".join(" ".join(["Ar", *own[2:]]) + "\n" for own in pair)
        for t, *pair in frames
    )


def as_csv(frames):
    rows = (",".join([t, own[0], *own[2:]]) for t, *pair in frames for own in pair)
    return "\n".join(["t,id,x,y,z,vx,vy,vz,force_x,force_y,force_z", *rows, ""])


@pytest.mark.parametrize("options", [[], ["--units", "metal"]])
def test_the_forces_of_an_xyz_file_are_not_converted(spring, options):
    text, warnings = exported(rewritten(spring(ELECTRONVOLT, forces=True), as_xyz), *options)
    assert in_lammps(text, np.array([3.0])) == pytest.approx([-3], 1e-3)
    assert "--units" not in warnings and "dynamics.mass" not in warnings


def test_forces_that_are_named_in_a_table_need_a_mass_of_one(spring):
    columns = {f"a{axis}": f"force_{axis}" for axis in "xyz"}
    config = rewritten(spring(ELECTRONVOLT, forces=True), as_csv, columns=columns)
    assert "set dynamics.mass to 1" in exported(config, "--units", "metal")[1]
    text, warnings = exported(config, "--units", "metal", "--set", "dynamics.mass=1")
    assert in_lammps(text, np.array([3.0])) == pytest.approx([-3], 1e-3) and "dynamics.mass" not in warnings


@pytest.mark.parametrize(
    ("units", "message"), [({"length": "nm"}, "data.scale"), ({"time": "fs"}, "data.fps")]
)
def test_a_style_in_other_units_than_the_data_is_refused(spring, units, message):
    with pytest.raises(InputError, match=message):
        exported(spring(ELECTRONVOLT), "--units", "metal", "--set", f"data.units={json.dumps(units)}")


def test_no_file_or_folder_is_named_after_a_device(spring, tmp_path, monkeypatch):
    config = json.loads(spring(1).read_text())
    config["terms"] = {"aux": {"of": ["r"], "along": "x_j - x_i", "kernel": config.pop("kernels")["energy"]}}
    (tmp_path / "nul.yaml").write_text(json.dumps(config))
    monkeypatch.chdir(tmp_path)
    files = export(open_study("nul.yaml"), 0)["files"]
    assert files[0] == str(tmp_path / "runs/nul-/export/aux-.csv") and all(map(os.path.isfile, files))
