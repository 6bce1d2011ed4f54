import bz2
import gzip
import json
import lzma

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lddisc.errors import InputError

NAN = np.nan
PLAIN = "t,id,x,y\n0,1,1.5,2\n0,2,3,4\n0.5,1,5,6\n0.5,2,7,-8.25\n"
PLAIN_X = [[[1.5, 2], [3, 4]], [[5, 6], [7, -8.25]]]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        gzip.compress(PLAIN.encode(), mtime=0),
        bz2.compress(PLAIN.encode()),
        lzma.compress(PLAIN.encode()),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        "Export of 3 May 2024, tank 2\nfish,2\n\n" + PLAIN + ",,,\n,,,\n",
        PLAIN.replace("0.5,1,", "# t, id, x, y, z, vx were checked here\n0.5,1,"),
        "x y fish positions, 2 tanks, 100 frames\n" + PLAIN,
        "x,y,frame of fish\n2 tanks, 100 frames, 3 days\n" + PLAIN,
        "```csv\n" + PLAIN + "```\n",
        PLAIN.replace("-", "−").replace("\n", ",\n"),
        PLAIN.replace("t,id,x,y", "Time (s),Track ID,Position X [µm],Position Y [µm]\ns,,µm,µm"),
        PLAIN.replace("t,id,x,y", "time_s,agent,x_px,y_px"),
        PLAIN.replace(",", "   ").replace("t   id   x   y", "# t [s] id x [m] y [m]"),
        PLAIN.replace(",", "\t\t").replace("t\t\tid\t\tx\t\ty", "t\tid\tx\ty"),
        PLAIN.replace(",", " ").replace("t id x y", "% columns: t, id, x, y"),
        PLAIN.replace("0.5,1,", "0.5,1.0,").replace("0.5,2,", "5e-1, 2 ,"),
        '"t" "id" "x" "y"\n"1" 0 1 1.5 2\n"2" 0 2 3 4\n"3" 0.5 1 5 6\n"4" 0.5 2 7 -8.25\n',
        "t,x1,y1,x2,y2\n0,1.5,2,3,4\n0.5,5,6,7,-8.25\n",
        "T,X_2,X_1,Y_1,Y_2\n0.5,7,5,6,-8.25\n0,3,1.5,2,4\n",
        "t,1.x,1.y,1.score,2.x,2.y\n0,1.5,2,1,3,4\n0.5,5,6,1,7,-8.25\n",
        "\tt\tid\tx\ty\n0\t0\t1\t1.5\t2\n1\t0\t2\t3\t4\n2\t0.5\t1\t5\t6\n3\t0.5\t2\t7\t-8.25\n",
        "\t" + PLAIN.replace(",", "\t"),
        "t,1,,2,\n,y,x,y,x\n0,2,1.5,4,3\n0.5,6,5,-8.25,7\n",
        ",1,1,2,2\ntime,x,y,x,y\n0,1.5,2,3,4\n0.5,5,6,7,-8.25\n",
        PLAIN.replace("id,x,y", "player,x,y,name").replace("\n0", ",\n0").replace("name,", "name")[:-1]
        + ",\n",
    ],
)
def test_forms_of_one_table(load, content):
    (run,) = load(content).runs
    assert run.ids == ("1", "2")
    assert run.types is None
    assert_array_equal(run.t, [0, 0.5])
    assert_array_equal(run.x[0], PLAIN_X)


def test_every_quantity_and_runs_of_different_size(load):
    first, second = load(
        "run,t,id,type,x,vx,ax,xi,dxi\n10,0,b,Na,1,2,3,4,5\n2,0,a10,K,0,0,0,0,0\n2,1,a9,Na,6,7,8,9,10\n"
    ).runs
    assert (first.ids, first.types, second.ids) == (("a9", "a10"), ("Na", "K"), ("b",))
    assert [values.item() for _, values in second.arrays()] == [1, 2, 3, 4, 5]
    assert_array_equal(first.xi[0], [[NAN, 0], [9, NAN]])


def test_half_a_position_is_no_position(load):
    (run,) = load("t,id,x,y,xi\n0,a,1,inf,3\n0,b,1,2,3\n").runs
    assert_array_equal(run.x[0, 0], [[NAN, NAN], [1, 2]])
    assert_array_equal(run.xi[0, 0], [NAN, 3])


def test_trackpy(load):
    recording = load("frame,y,x,mass,frame,particle\n0,1,2,90,0,0\n0,3,4,80,0,1\n2,5,6,70,2,1\n", fps=4)
    assert (recording.format, recording.masses) == ("trackpy table", None)
    assert_array_equal(recording.runs[0].t, [0, 0.5])
    assert_array_equal(recording.runs[0].x[0, 0], [[2, 1], [4, 3]])


TRACKMATE = """LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME
Label,Spot ID,Track ID,X,Y,Z,T,Frame of ch 1
Label,Spot ID,Track ID,X,Y,Z,T,Frame
,,,(micron),(micron),(micron),(sec),
ID7,7,0,1,2,0,5,1
ID8,8,0,3,4,0,0,0
ID9,9,1,5,6,0,0,0
ID5,5,,7,8,0,0,0
ID6,6,None,7,9,0,0,0
"""


def test_trackmate(load):
    recording = load(TRACKMATE, d=2)
    assert_array_equal(recording.runs[0].t, [0, 5])
    assert_array_equal(recording.runs[0].x[0], [[[3, 4], [5, 6]], [[1, 2], [NAN, NAN]]])
    assert "2 rows without an id were dropped." in recording.notes
    with pytest.raises(InputError, match=r"data\.fps"):
        load(TRACKMATE.replace("(sec)", "(frame)"))


def test_frame_rate_in_a_comment(load):
    text = (
        "# framerate: 25.00 fps\n#X,Y,Z: in metres\n\n# PersID\tFrame\tX\tY\tZ\n1 50 1 2 1.8\n1 51 2 3 1.8\n"
    )
    assert_allclose(load(text).runs[0].t, [2, 2.04])
    assert_allclose(load(text, fps=50).runs[0].t, [1, 1.02])


@pytest.mark.parametrize("form", ["{id} {frame} {x} {y} 180", "{frame},{id},{x},{y}"])
def test_no_header(load, form):
    rows = [form.format(id=i, frame=k, x=10 * i + k / 4, y=i) for i in (1, 2, 3) for k in range(4)]
    (run,) = load("\n".join(rows), fps=2, d=2).runs
    assert_array_equal(run.t, [0, 0.5, 1, 1.5])
    assert_array_equal(run.x[0, 1], [[10.25, 1], [20.25, 2], [30.25, 3]])


def test_columns_by_name_and_by_number(load):
    columns = {"t": "when", "id": "who", "x": "East", "y": "4"}
    assert_array_equal(
        load(PLAIN.replace("t,id,x,y", "when,who,east,north"), columns=columns).runs[0].x[0], PLAIN_X
    )
    numbered = {"t": 1, "id": 2, "x": 3, "y": 4}
    assert_array_equal(load(PLAIN.replace("t,id,x,y", "Trial 3"), columns=numbered).runs[0].x[0], PLAIN_X)


def test_idtracker_csv_takes_its_rate_and_names_from_the_side_file(load, write):
    write(json.dumps({"frames_per_second": 28, "identities_labels": ["a", "b"]}), "attributes.json")
    rows = "".join(f"{k / 28:.3f},{k},0,0,{k}\n" for k in range(20))
    (run,) = load(write("seconds,x1,y1,x2,y2\n" + rows, "trajectories.csv")).runs
    assert run.ids == ("a", "b")
    assert_allclose(run.t, np.arange(20) / 28, atol=1e-14)


def test_rows_of_a_wide_table_are_frames_even_when_empty(load):
    assert_array_equal(load("x1,x2\n1,2\n,\n\n# a remark\n3,4\n", fps=1).runs[0].x[0, :, 0, 0], [1, NAN, 3])


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00.25+02:00", 1.25),
        ("2024/01/31 23:59:59", "2024/02/01 00:00:01", 2),
        ("31.01.2024 23:59:59,5", "01.02.2024 00:00:00", 0.5),
        ("01/02/2024 10:00", "01/02/2024 10:01", 60),
        ("1/31/2024 11:59:59 AM", "1/31/2024 1:00:00 PM", 3601),
        ("00:00:59.5", "00:01:00", 0.5),
        ("0 days 23:00:00", "1 days 00:00:00", 3600),
    ],
)
def test_timestamps(load, first, second, gap):
    (run,) = load(f"time;id;x\n{second};a;2\n{first};a;1\n").runs
    assert_allclose(np.diff(run.t), [gap])
    assert_array_equal(run.x.ravel(), [1, 2])


def test_date_and_time_in_two_columns(load):
    text = "date,time,id,x\n2024-01-01,23:59:59,a,1\n2024-01-02,00:00:01,a,2\n"
    assert_array_equal(load(text).runs[0].t, [0, 2])


def test_types_and_box_from_options(load):
    assert load(PLAIN, types="per_agent").runs[0].types == ("1", "2")
    assert load(PLAIN, types={1: "prey", "2": "shark"}).runs[0].types == ("prey", "shark")
    assert load(PLAIN, box=9).runs[0].box == (9, 9)
    assert load(PLAIN, box=[9, 0]).runs[0].box == (9, 0)


@pytest.mark.parametrize(
    ("text", "options", "t", "x"),
    [
        ("t\tid\tx\n0\ta\t1,234\n", {"decimal": ","}, [0], [1.234]),
        ("t\tid\tx\n0\ta\t1,234\n", {"decimal": "."}, [0], [1234]),
        ("t;id;x\n0;a;1,234\n", {}, [0], [1.234]),
        ("t;id;x\n0;a;1.234,5\n1;a;1\u00a0235,5\n", {}, [0, 1], [1234.5, 1235.5]),
        ("t;id;x\n0.5;a;1,25\n", {}, [0.5], [1.25]),
        ('t,id,x\n0,a,"1,234.5"\n', {}, [0], [1234.5]),
        ("t,id,x\n0,a,1\n1,a,2\n", {"fps": 4}, [0, 0.25], [1, 2]),
        ("t,id,x\n0,a,1\n0.25,a,2\n", {"fps": 4}, [0, 0.25], [1, 2]),
        ("t,id,x\n01/02/2024,a,1\n02/02/2024,a,2\n", {"time_format": "%d/%m/%Y"}, [0, 86400], [1, 2]),
        ("t,id,x\n0.3,a,1\n0.30000000000000004,b,2\n", {}, [0.3], [1, 2]),
    ],
)
def test_settled_ambiguities(load, text, options, t, x):
    (run,) = load(text, **options).runs
    assert_array_equal(run.t, t)
    assert_array_equal(run.x.ravel(), x)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("frame,id,x\n0,a,1\n", {}, r"no frame rate.*data\.fps"),
        (PLAIN, {"fps": 30}, r"contradicts data\.fps"),
        (PLAIN + "\n# late\n0,2,3,5\n", {}, r"rows 3 and 8.*'2'.*data\.columns"),
        ("t,id,track,x\n0,1,2,3\n", {}, r"'id'.*'track'.*data\.columns\.id"),
        ("t,id,x,y\n0,a,1,2\n1,a,about 3,4\n", {}, r"row 3, column 'x'.*about 3"),
        ("t,id,x,y\n0,a,1,2\n1,a,3\n2,a,1,2\n", {}, "row 3: 3 field"),
        ("t id x y\n0 a 1 2\n1 a 3\n2 a 1 2\n", {}, "row 3: 3 field"),
        ("t,id,x,y\n0,a,1,5,2,5\n", {}, "row 2: 6 field"),
        ("t,id,x\n" + "".join(f"{k},a,1\n" for k in range(30)) + "30,a,1,2,3\n", {}, "row 32: 5 field"),
        ('t,id,x\n0,a,1\n1,"a,2\n', {}, "row 3: a quotation mark"),
        ("t,id,x\nsoon,a,3\n1,a,2\n", {}, "row 2"),
        ("t,id,x\n0,a,1\n#DIV/0!,a,2\n", {}, r"row 3, column 't'.*#DIV/0!"),
        ("id,t,x\na,0,1\n#REF!,1,2\n", {}, r"row 3, column 'id'.*spreadsheet"),
        ("t,id,x\n0,a,1\n,a,2\n", {}, r"row 3, column 't'"),
        ("id,t,x\na,0,1\na,1,2\nTotal,1,3\n", {}, "row 4.*summary"),
        ("t,id,type,x\n0,a,p,1\n1,a,q,2\n", {}, "two types"),
        ("t\tid\tx\n0\ta\t1,234\n", {}, r"row 2.*data\.decimal"),
        ("t;id;x\n0;a;1,5\n1;a;2.500\n", {}, r"row 3.*data\.decimal"),
        ("t,id,x\n01/02/2024,a,1\n02/02/2024,a,2\n", {}, r"data\.time_format"),
        ("t,id,x\n23:59:59,a,1\n00:00:01,a,2\n", {}, "midnight"),
        ("t,id,east,north\n0,a,1,2\n", {}, r"'east'.*data\.columns"),
        ("t,who,x\n0,a,1\n0,b,2\n", {}, r"agent ids.*data\.columns"),
        ("when,id,x\n0,a,1\n1,a,2\n", {}, r"times.*data\.columns"),
        ("t,id,x,z\n0,a,1,2\n", {}, "no values of y"),
        ("t,x1,y1,x2\n0,1,2,3\n", {}, "agent '2'"),
        ("1 2 3\n4 5 6\n", {}, r"no header.*data\.columns"),
        ("t,id,x\n", {}, "no rows"),
        ("", {}, "empty"),
        (PLAIN, {"columns": {"id": "idd"}}, "Did you mean 'id'"),
        (PLAIN, {"d": 3}, r"dynamics\.d"),
        (PLAIN, {"box": [1, 2, 3]}, r"data\.box"),
        (PLAIN, {"types": {"1": "prey"}}, r"data\.types.*'2'"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "cut short"),
    ],
)
def test_mistakes_name_the_file_and_the_remedy(load, text, options, message):
    with pytest.raises(InputError, match=r"data\.csv.*" + message):
        load(text, **options)


@pytest.mark.parametrize("first_comma", [0, 11_999])
def test_decimal_commas_in_a_large_file(load, first_comma):
    text = "t\tid\tx\n" + "".join(f"{k}\ta\t{'1,5' if k >= first_comma else '100'}\n" for k in range(12_000))
    assert load(text).runs[0].x.ravel()[-1] == 1.5


def test_a_table_that_would_fill_the_memory_is_refused(load, monkeypatch):
    text = "t,id,x\n" + "".join(f"{k},{k},0\n" for k in range(1000))
    monkeypatch.setattr("lddisc.workers.available_memory", lambda: 10**6)
    with pytest.raises(InputError, match=r"1,000 times of 1,000 agents would take.*GB"):
        load(text)


@pytest.mark.parametrize(
    "header",
    ["Time [s],Ann,,Ball,", "Time [s],Ann,Ann,Ball,Ball", ",Home,,,\nt,Ann,,Ball,", "t, Ann, , Ball, "],
)
def test_one_name_over_two_columns(load, header):
    (run,) = load(header + "\n0,1.5,2,3,4\n0.5,5,6,7,-8.25\n").runs
    assert [name.removeprefix("Home ") for name in run.ids] == ["Ann", "Ball"]
    assert_array_equal(run.x[0], PLAIN_X)
