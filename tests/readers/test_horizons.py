import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lddisc.errors import InputError

START = 2460000.5


def orbit(days, radius):
    angle, rate = 0.017 * radius**-1.5 * (days - START), 0.017 * radius**-0.5
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack(
        [radius * cos, radius * sin, 0.1 * sin, -rate * sin, rate * cos, 0.1 * rate / radius * cos], 1
    )


def table(days, states, name="Rock (7)", form="labelled", units="AU-D", centre="Solar System Barycenter (0)"):
    date = "A.D. 2023-Feb-25 00:00:00.0000"
    heading = "JDTDB\n X Y Z\n VX VY VZ\n LT RG RR"
    record = f"{{:.9f}} = {date} TDB\n X ={{: .15E}} Y ={{: .15E}} Z ={{: .15E}}\n"
    record += " VX={: .15E} VY={: .15E} VZ={: .15E}\n LT= 1.0E-03 RG= 1.0E+00 RR= 2.0E-05\n"
    if form == "bare":
        record = f"{{:.9f}} = {date} TDB\n" + " {: .15E} {: .15E} {: .15E}\n" * 2
    elif form == "csv":
        heading = "JDTDB, Calendar Date (TDB), delta-T, X, Y, Z, VX, VY, VZ,"
        record = f"{{:.9f}}, {date}, 69.18," + " {: .15E}," * 6 + "\n"
    rows = "".join(record.format(day, *state) for day, state in zip(days, states, strict=True))
    text = (
        f"****\nTarget body name: {name}   {{source: x}}\nCenter body name: {centre}   {{source: x}}\n"
        f"Output units    : {units}\n****\n{heading}\n****\n$$SOE\n{rows}$$EOE\n****\n"
    )
    return json.dumps({"result": text}) if form == "json" else text


DAYS = START + 2 * np.arange(50)


@pytest.mark.parametrize("form", ["labelled", "bare", "csv", "json"])
def test_forms_of_a_vector_table(load, form):
    recording = load(table(DAYS, orbit(DAYS, 1), form=form))
    (run,) = recording.runs
    assert (run.ids, recording.length_unit, recording.time_unit) == (("Rock",), "au", "d")
    assert_allclose(run.t, DAYS, rtol=0)
    assert_allclose(np.hstack([run.x[0, :, 0], run.v[0, :, 0]]), orbit(DAYS, 1), rtol=1e-14)


def test_kilometres_a_second_get_times_in_seconds(load):
    recording = load(table(DAYS, orbit(DAYS, 1) / np.repeat([1, 86400], 3), units="KM-S"))
    assert_allclose(np.diff(recording.runs[0].t), 2 * 86400)
    assert (recording.length_unit, recording.time_unit) == ("km", "s")


def test_bodies_on_different_grids(load, write):
    coarse = START - 93 + 20 * np.arange(15)
    paths = [
        write(table(DAYS, orbit(DAYS, 1), "A (1)"), "a"),
        write(table(coarse, orbit(coarse, 5), "B (2)"), "b"),
    ]
    (run,) = load(paths).runs
    assert_allclose(run.t, DAYS, rtol=0)
    for body, radius in enumerate((1, 5)):
        assert_allclose(run.x[0, :, body], orbit(DAYS, radius)[:, :3], atol=2e-8)
        assert_allclose(run.v[0, :, body], orbit(DAYS, radius)[:, 3:], atol=3e-9)


@pytest.mark.parametrize(
    ("other", "message"), [({"centre": "Sun (10)"}, "same centre"), ({"units": "KM-D"}, "units differ")]
)
def test_tables_must_agree(load, write, other, message):
    states = orbit(DAYS, 1)
    with pytest.raises(InputError, match=message):
        load([write(table(DAYS, states), "a"), write(table(DAYS, states, "B (2)", **other), "b")])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$$EOE", "", "cut short"),
        (" X Y Z\n", " EC QR IN\n", "vector table"),
        ("X = 1.0000", "X = 1,0000", "row 12"),
    ],
)
def test_other_tables_are_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(table(DAYS, orbit(DAYS, 1)).replace(old, new))
