import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lddisc.errors import InputError
from lddisc.readers import find_files

ATOMS = "10 1 1 2 3 6 0 0\n9 1 4 5 6 0 12 0"


def frame(step=0, atoms=ATOMS, columns="id type x y z fx fy fz", flags="pp pp ff", bounds="-2 8"):
    return (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(atoms.splitlines())}\n"
        f"ITEM: BOX BOUNDS {flags}\n{bounds}\n{bounds}\n{bounds}\nITEM: ATOMS {columns}\n{atoms}\n"
    )


def test_atoms_box_and_steps(load):
    recording = load(frame(0) + frame(50))
    (run,) = recording.runs
    assert (run.ids, run.types, run.box, recording.masses) == (("9", "10"), None, (10, 10, 0), None)
    assert_array_equal(run.t, [0, 50])
    assert_array_equal(run.x[0, 1], [[4, 5, 6], [1, 2, 3]])
    assert_array_equal(run.a[0, 1], [[0, 12, 0], [6, 0, 0]])
    assert any("steps" in note for note in recording.notes)
    assert load(frame(), d=2).runs[0].box == (10, 10)
    assert load(frame(flags="ff ss fm")).runs[0].box is None


def test_time(load):
    text = "ITEM: UNITS\nlj\nITEM: TIME\n0\n" + frame(0) + "ITEM: TIME\n0.25\n" + frame(50)
    assert_array_equal(load(text).runs[0].t, [0, 0.25])
    assert_array_equal(load(frame(0) + frame(50), fps=100).runs[0].t, [0, 0.5])


def test_scaled_and_unwrapped_positions(load):
    text = frame(atoms="1 0.5 1 21 1.5", columns="id xs y yu zsu")
    assert_allclose(load(text).runs[0].x.ravel(), [3, 21, 13])


def test_forces_over_masses(load):
    text = frame(atoms="1 1 2 0 6\n2 2 3 1 6", columns="id type mass x fx")
    recording = load(text)
    assert (recording.runs[0].types, recording.masses) == (("1", "2"), {"1": 2, "2": 3})
    assert_array_equal(recording.runs[0].a.ravel(), [3, 2])
    assert_array_equal(load(text, mass=6).runs[0].a.ravel(), [1, 1])
    renamed = load(text, types={1: "Ar", 2: "Kr"}, mass={"Ar": 1, "Kr": 12})
    assert_array_equal(renamed.runs[0].a.ravel(), [6, 0.5])
    assert renamed.masses == {"Ar": 2, "Kr": 3}
    assert load(frame(atoms="1 1 2 0", columns="id type mass x")).masses == {"agent": 2}
    assert load(frame(atoms="1 2 0\n2 3 1", columns="id mass x")).masses is None
    with pytest.raises(InputError, match=r"type '2'.*dynamics\.mass"):
        load(text, mass={"1": 1})


def test_a_changing_box_gives_a_run_for_each_frame(load):
    runs = load(frame(0) + frame(1) + frame(2, bounds="0 11")).runs
    assert [(run.t.tolist(), run.box[0]) for run in runs] == [([0], 10), ([1], 10), ([2], 11)]


def test_restarts(load):
    runs = load(frame(0) + frame(5) + frame(5) + frame(10) + frame(0) + frame(5)).runs
    assert [run.t.tolist() for run in runs] == [[0, 5, 10], [0, 5]]


def test_a_file_for_each_frame(load, write, tmp_path):
    for step in (1000, 0, 200):
        write(frame(step, ATOMS if step else ATOMS.partition("\n")[0]), f"dump.{step}")
    (run,) = load(find_files(["dump.*"], tmp_path)).runs
    assert_array_equal(run.t, [0, 200, 1000])
    assert_array_equal(run.x[0, :, :, 0], [[np.nan, 1], [4, 1], [4, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (frame(flags="xy xz yz pp pp pp", bounds="0 9 0.5"), "triclinic"),
        (frame(0, "1 0", "id x") + frame(1, "1 0", "id x", bounds="0 11"), "box changes"),
        (frame() + frame(1)[:-19], "row 20.*2 atoms but has 1"),
        (frame() + frame(1)[:-5], "row 22"),
        (frame() + frame(1)[:40], "cut short"),
        (frame(atoms=ATOMS.replace("12", "1x")), "row 11, column 'fy'"),
        (frame(atoms=ATOMS.replace("10 1", "10 1 1 1")), "row 10"),
        (frame(atoms=ATOMS.replace("10", "9")), "rows 10 and 11"),
        (frame(atoms="1 2", columns="type x"), "no id column"),
        (frame(step="soon"), "row 2"),
        (frame() + frame(1, "1 0", "id x"), "columns"),
    ],
)
def test_bad_dumps(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
