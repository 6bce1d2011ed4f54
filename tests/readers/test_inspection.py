import json

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from lddisc.readers import ReadOptions, describe, find_files, inspect_files, read


def inspect(*paths, **options):
    facts, config = inspect_files(paths, ReadOptions(**options))
    json.dumps(facts, allow_nan=False)
    assert len(config.splitlines()) <= 10
    return facts, yaml.safe_load(config)


def test_facts(write):
    facts = describe(read([write("t,id,x,y\n0,a,1,2\n0,b,3,-4\n0.5,a,5,6\n")], ReadOptions()))
    expected = {"runs": 1, "agents": 2, "frames": 2, "step": 0.5, "missing_share": 0.25, "quantities": ["x"]}
    assert {key: facts[key] for key in expected} == expected
    assert facts["extent"] == [[1, 5], [-4, 6]]


def test_a_crowd_with_no_frame_rate(write):
    rows = [f"{i},{k},{k - 3 * i},{i},{1.6 + i / 10}" for i in range(4) for k in range(3 * i, 3 * i + 6)]
    path = write("id,frame,x,y,z\n" + "\n".join(rows), "no: 'a', {b} #1.csv")
    facts, config = inspect(path)
    assert facts["needs_fps"] and facts["agents_enter_and_leave"]
    assert facts["gap_share"] == 0
    assert config == {"dynamics": {"d": 2}, "data": {"path": str(path), "fps": None}}
    assert inspect(path, fps=1e-5)[1]["data"]["fps"] == 1e-5


def test_atoms_bring_their_mass(write, tmp_path):
    atoms = "".join(f"{n} 4 {n % 10} {n // 10} 0 1 1 0\n" for n in range(100))
    for step in (5, 10):
        head = f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n100\n"
        head += "ITEM: BOX BOUNDS pp pp pp\n0 10\n0 10\n0 1\n"
        write(head + "ITEM: ATOMS id mass x y z fx fy fz\n" + atoms, f"dump.{step}")
    _, config = inspect(*find_files(["dump.*"], tmp_path))
    assert config == {"dynamics": {"d": 2, "mass": 4}, "data": {"path": str(tmp_path / "dump.*")}}


@pytest.mark.parametrize(
    ("name", "agents", "frames", "d", "step"),
    [
        ("planets/planets.csv.gz", 9, 4383, 3, 1),
        ("lammps_lj/LJ_gas.lammpstrj.gz", 32, 11, 3, 1000),
        ("lammps_lj/LJ_melt.lammpstrj.gz", 4000, 11, 3, 1000),
        ("zebrafish/test_trajectories.npy", 100, 300, 2, 1),
        ("zebrafish/trajectories_with_points.npy", 15, 1000, 2, 1 / 32),
        ("pedestrians/traj_UNI_CORR_500_01.txt", 148, 1889, 2, 1 / 25),
        ("pedestrians/uo-050-180-180.txt", 61, 975, 2, 1),
    ],
)
def test_real_recordings(real_data, name, agents, frames, d, step):
    facts, config = inspect(real_data / name)
    assert (facts["agents"], facts["frames"], config["dynamics"]["d"]) == (agents, frames, d)
    assert facts["step"] == pytest.approx(step)


def test_both_exports_of_one_video_agree(real_data, load):
    table, arrays = (load(real_data / f"idtrackerai/trajectories.{kind}").runs[0] for kind in ("csv", "h5"))
    assert table.ids == arrays.ids
    assert_allclose(table.t, arrays.t, atol=1e-13)
    assert_allclose(table.x, arrays.x, atol=5.1e-4)
    assert_array_equal(np.isnan(table.x), np.isnan(arrays.x))


def test_wrapping_suggests_a_box(write, long_table):
    t = np.arange(60) / 10
    x = np.random.default_rng(0).uniform(0, 6, (20, 2)) + t[:, None, None] * [1, 0]
    wrapped = write(long_table(t, x % 6), "wrapped.csv")
    assert inspect(wrapped)[0]["wraps"] == [6, 0]
    assert not inspect(wrapped, box=[6, 0])[0]["wraps"]
    x[10, 3] = x[30, 5] = 500
    assert not inspect(write(long_table(t, x), "stray.csv"))[0]["wraps"]
