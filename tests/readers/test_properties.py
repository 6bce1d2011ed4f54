"""Any way of saving a table reads back equal, and any damage to a file gives a message."""

import contextlib
import csv
import io
import random
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lddisc.errors import InputError
from lddisc.readers import ReadOptions, inspect_files

pytestmark = pytest.mark.filterwarnings("error")


def saved_table(seed):
    """The bytes of a random table in a random form, with the options, times, ids and positions in it."""
    rng = random.Random(seed)
    L, d, fps = rng.randint(2, 9), rng.randint(1, 3), rng.choice([2, 8, 25])
    ids = rng.choice([("1", "2", "10"), ("Zoé", "a b", "c,d"), ("fish2", "fish10", "x")])
    x = np.random.default_rng(seed).normal(size=(L, 3, d)) * 10.0 ** rng.randint(-6, 6)
    x[1:][np.random.default_rng(seed).random((L - 1, 3)) < 0.2] = np.nan
    separator, mark = rng.choice(",;\t "), rng.choice(".,")
    clock = rng.choice(["frame", "t", "timestamp"])
    missing = rng.choice(["NA", "NaN", "nan", "inf", "-Inf", "Infinity"] + [""] * (separator != " "))

    def number(value):
        return missing if np.isnan(value) else repr(float(value)).replace(".", mark)

    def time(k):
        stamp = datetime(2024, 1, 31, 23, 59, 59) + timedelta(seconds=k / fps)
        return {"frame": str(k), "t": number(k / fps), "timestamp": stamp.isoformat()}[clock]

    if wide := rng.random() < 0.3:
        header = [clock] + [f"{axis}{n + 1}" for n in range(3) for axis in "xyz"[:d]]
        rows, ids = [[time(k), *map(number, x[k].ravel())] for k in range(L)], ("1", "2", "3")
    else:
        header = [clock, "id", *"xyz"[:d], "remark"]
        rows = [[time(k), ids[n], *map(number, x[k, n]), "ok"] for k in range(L) for n in range(3)]
    rng.shuffle(rows)
    padding = "" if separator == " " else rng.choice(["", " "])
    header = [padding + rng.choice([str.upper, str.lower, str.title])(name) + padding for name in header]
    order = rng.sample(range(len(header)), len(header))
    stream = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([row[column] for column in order] for row in [header, *rows])
    lines = stream.getvalue().splitlines()
    for _ in range(rng.randint(0, 3)):
        lines.insert(rng.randint(0, len(lines)), rng.choice(["", "  ", '# tank 2, "cold; wet']))
    title = rng.choice([[], ["Schooling, trial 3"], ["Tracks 2024", f"animals{separator}{3 * wide}", ""]])
    text = rng.choice(["\n", "\r\n", "\r"]).join(title + lines + [""] * rng.randint(0, 2))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    return text.encode(encoding), {"fps": fps} if clock == "frame" else {}, np.arange(L) / fps, ids, x


def test_a_table_in_any_form_reads_back_equal(load):
    for seed in range(200):
        raw, options, t, ids, x = saved_table(seed)
        (run,) = load(raw, **options).runs
        assert run.ids == ids, seed
        assert_allclose(run.t, t, atol=1e-12, err_msg=f"seed {seed}")
        assert_allclose(run.x[0], x, rtol=1e-11, err_msg=f"seed {seed}")


def mangled(raw, rng):
    scraps = [
        b"",
        b"\n",
        b",",
        b'"',
        b" ",
        b"\x00",
        b"\xff",
        b"-",
        b"1e999",
        b"9" * 30,
        b"ITEM: ",
        b"nan",
        b":",
    ]
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(raw) + 1)
        end = start + rng.choice([0, 1, 1, 5, 40, len(raw)])
        raw = raw[:start] + rng.choice([*scraps, raw[start:end] * 2, rng.randbytes(2)]) + raw[end:]
    return raw


def sample(kind, seed):
    x = np.arange(24.0).reshape(4, 3, 2)
    stream = io.BytesIO()
    if kind == "table":
        return saved_table(seed)[0]
    if kind == "dump":
        frame = (
            "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp ff\n0 9\n0 9\n0 9\n"
            "ITEM: ATOMS id type mass xs y z fx fy fz\n2 1 1 0.1 2 3 4 5 6\n1 2 3 0.2 3 4 5 6 7\n"
        )
        return "".join(map(frame.format, range(3))).encode()
    if kind == "npy":
        np.save(stream, x)
    elif kind == "npz":
        np.savez(stream, t=np.arange(4), x=x)
    else:
        with h5py.File(stream, "w") as file:
            file["x"] = x
    return stream.getvalue()


@pytest.mark.parametrize(
    ("kind", "count"), [("table", 200), ("dump", 200), ("npy", 50), ("npz", 50), ("h5", 20)]
)
def test_damage_gives_a_message_and_never_a_traceback(write, kind, count):
    for seed in range(count):
        with contextlib.suppress(InputError):
            inspect_files([write(mangled(sample(kind, seed), random.Random(seed)))], ReadOptions())
