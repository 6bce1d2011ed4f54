import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lddisc.errors import InputError

T = np.arange(12) * 0.05


@pytest.fixture
def motion(circling):
    """Positions, velocities and accelerations in three dimensions."""
    return [np.pad(circling(T, order), ((0, 0), (0, 0), (0, 1))) for order in range(3)]


def test_extended_xyz_as_ase_writes_it(load, tmp_path, motion):
    ase_io = pytest.importorskip("ase.io")
    from ase import Atoms

    x, v, a = motion
    frames = []
    for k, t in enumerate(T):
        atoms = Atoms("ArArKr", x[k], cell=[50, 60, 70], pbc=[1, 1, 0], masses=[2, 2, 4], info={"time": t})
        atoms.arrays |= {"forces": a[k] * [[2], [2], [4]], "velo": v[k], "axis": -v[k]}
        frames.append(atoms)
    ase_io.write(tmp_path / "a.extxyz", frames)
    recording = load(tmp_path / "a.extxyz", inputs={"axis": ["axis_1", "axis_2", "axis_3"]})
    (run,) = recording.runs
    assert (run.types, run.box, recording.masses) == (("Ar", "Ar", "Kr"), (50, 60, 0), {"Ar": 2, "Kr": 4})
    assert_allclose(run.t, T)
    assert_allclose(
        run.x[0], [atoms.positions for atoms in ase_io.read(tmp_path / "a.extxyz", ":")], rtol=1e-15
    )
    assert_allclose([run.v[0], run.a[0], run.inputs["axis"][0]], [v, a, -v], atol=1e-8)


def xyz(*comments, atoms="big 1 2 3\nsmall 4 5 {}\n"):
    return "".join(f"2\n{comment}\n{atoms.format(k)}" for k, comment in enumerate(comments))


@pytest.mark.parametrize(
    ("comments", "options", "t"),
    [
        (("", ""), {"fps": 4}, [0, 0.25]),
        (("Atoms. Timestep: 0", "Atoms. Timestep: 100"), {}, [0, 100]),
        ((" i =  0, time =  0.000, E = -3.1", " i =  5, time =  2.500, E = -3.2"), {}, [0, 2.5]),
        (("timestep=0.5", "timestep=0.5"), {"fps": 1}, [0, 1]),
        (("timestep=2 T=300", "timestep=2 T=290"), {"fps": 1}, [0, 1]),
    ],
)
def test_plain_xyz(load, comments, options, t):
    (run,) = load(xyz(*comments), **options).runs
    assert (run.t.tolist(), run.types, run.box) == (t, ("big", "small"), None)
    assert_array_equal(run.x[0, 1], [[1, 2, 3], [4, 5, 1]])


def test_an_xyz_file_for_each_frame(load, write):
    (run,) = load([write(xyz(""), f"frame{k}.xyz") for k in (10, 20)], fps=10).runs
    assert run.t.tolist() == [1, 2]


def test_a_table_under_a_number_is_no_xyz(load):
    assert load("2024\nid t x y\na 0 1 2\nb 0 3 4\n").format == "long table"
    rows = "".join(f"{n} {k} {10 * n + k / 4} {n}\n" for n in (1, 2) for k in range(4))
    assert load("8\n" + rows, fps=1).format == "long table"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xyz('Lattice="9 0 0 1 9 0 0 0 9"'), "row 2.*tilted"),
        (xyz('Lattice="9 9 9"'), "row 2.*nine numbers"),
        (xyz("Properties=species:S:1:pos"), "row 2.*Properties"),
        (xyz("", "")[:-12], "cut short in the frame at row 5"),
        (xyz("", "").replace("2\n", "1\n", 1), "row 4.*number of atoms"),
        (xyz("", "").replace("5 1", "5"), "row 8"),
        (xyz("", ""), r"data\.fps"),
    ],
)
def test_bad_xyz(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.fixture
def gsd(tmp_path, motion):
    hoomd = pytest.importorskip("gsd.hoomd")

    def gsd(box=(90, 80, 70, 0, 0, 0), velocities=motion[1]):
        with hoomd.open(tmp_path / "a.gsd", "w") as file:
            for k in range(len(T)):
                frame = hoomd.Frame()
                frame.configuration.step, frame.configuration.box = 10 * k, box
                own = frame.particles
                own.N, own.types, own.typeid, own.mass = 3, ["A", "B"], [0, 1, 0], [2, 3, 2]
                own.position, own.velocity, own.diameter = motion[0][k], velocities[k], [1, 2, 3]
                file.append(frame)
        return tmp_path / "a.gsd"

    return gsd


def test_gsd(load, gsd, motion):
    recording = load(gsd(), inputs={"size": "diameter"})
    (run,) = recording.runs
    assert (run.types, run.box, recording.masses) == (("A", "B", "A"), (90, 80, 70), {"A": 2, "B": 3})
    assert_allclose(run.t, T)
    assert_array_equal([run.x[0], run.v[0]], np.float32(motion[:2]))
    assert_array_equal(run.inputs["size"][0, -1], [1, 2, 3])
    assert_array_equal(load(gzip.compress(gsd().read_bytes())).runs[0].x, run.x)
    assert load(gsd((90, 80, 0, 0, 0, 0))).runs[0].box == (90, 80)
    with pytest.raises(InputError, match="tilted"):
        load(gsd((90, 80, 70, 0, 0.5, 0)))


def test_gsd_velocities_of_the_first_frame_alone_are_left_out(load, gsd, motion):
    assert load(gsd(velocities=[motion[1][0]] * len(T))).runs[0].v is None


def gro(x, v, box="90.0 80.0 70.0"):
    return "".join(
        f"Gas t= {t:.5f} step= {10 * k}\n 3\n"
        + "".join(
            f"{n + 1:5}GAS  {name:>5}{n + 1:5}"
            + ("{:8.3f}" * 3 + "{:8.4f}" * 3).format(*x[k, n], *v[k, n])
            + "\n"
            for n, name in enumerate(("AR", "KR", "AR"))
        )
        + f"  {box}\n"
        for k, t in enumerate(T)
    )


def test_gro(load, write, motion):
    x, v, _ = motion
    x[..., 1] -= 200  # so that the numbers touch
    recording = load(gro(x, v))
    (run,) = recording.runs
    assert (run.types, run.box) == (("AR", "KR", "AR"), (90, 80, 70))
    assert (recording.length_unit, recording.time_unit) == ("nm", "ps")
    assert_allclose(run.t, T)
    assert_allclose([run.x[0], run.v[0]], [x, v], atol=5.1e-4)
    with pytest.raises(InputError, match=r"row 6.*tilted"):
        load(gro(x, v, "9 9 9 0 0 4.5 0 0 0"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["xtc", "trr"])
def test_gromacs_binaries_as_mdanalysis_writes_them(load, write, tmp_path, motion, kind):
    mda = pytest.importorskip("MDAnalysis")
    x, v, a = motion
    universe, path = (
        mda.Universe.empty(3, trajectory=True, velocities=True, forces=True),
        tmp_path / f"md.{kind}",
    )
    with mda.Writer(str(path), 3) as writer:
        for k, t in enumerate(T):
            now = universe.trajectory.ts  # which is in angstroms
            now.positions, now.velocities, now.forces, now.time = 10 * x[k], 10 * v[k], a[k] / 10, t
            now.dimensions = [900, 800, 700, 90, 90, 90]
            writer.write(universe)
    assert load(path).runs[0].types is None
    write(gro(x, v), "md.gro")
    (run,) = load(path).runs
    assert (run.types, run.box) == (("AR", "KR", "AR"), (90, 80, 70))
    assert_allclose(run.t, T)
    assert_allclose(run.x[0], x, atol=5.1e-4)
    if kind == "trr":
        assert_allclose([run.v[0], run.a[0]], [v, a], atol=1e-6)
    with pytest.raises(InputError, match="cut-short"):
        load(write(path.read_bytes()[:-10], f"short.{kind}"))


def dump(x, v, every=10, units=""):
    return units + "".join(
        f"ITEM: TIMESTEP\n{every * k}\nITEM: NUMBER OF ATOMS\n3\nITEM: BOX BOUNDS pp pp pp\n0 2\n0 2\n0 2\n"
        "ITEM: ATOMS id x y z vx vy vz\n"
        + "".join(" ".join(map(str, [n, *x[k, n] % 2, *v[k, n]])) + "\n" for n in range(3))
        for k in range(len(x))
    )


def test_velocities_reveal_the_timestep_of_a_wrapped_dump(load, motion):
    x, v, _ = motion
    recording = load(dump(x, v, every=25, units="ITEM: UNITS\nmetal\n"))
    assert_allclose(recording.runs[0].t, T, rtol=1e-14)
    assert (recording.units, recording.length_unit, recording.time_unit) == ("metal", "Å", "ps")
    with pytest.raises(InputError, match=r"2 times as fast.*data\.fps"):
        load(dump(x, v), fps=400)


def test_frames_too_far_apart_need_the_timestep(load, motion):
    text = dump(motion[0], np.random.default_rng(0).normal(size=motion[0].shape))
    with pytest.raises(InputError, match="1 / timestep"):
        load(text)
    assert load(text, is_first_order=True).runs[0].t[1] == 10
