import csv
import io

import pytest
from click.testing import CliRunner

from lddisc.report.tables import gather
from scripts import tables
from scripts.comparison import UNEXPLAINED, compare, is_beyond_bound, read_records, summary


@pytest.mark.parametrize(
    ("place", "published", "within", "beyond"),
    [
        (("flocking", "kernel_errors", "alignment", "error"), 2, [0, 3], [3.01, float("inf"), None]),
        (("flocking", "indicators", "new mean", "PI_1"), 0.6, [0.1], [1]),
        (("clustering", "indicators", "new mean", "PI_1"), 0.6, [1], [0.1]),
        (("clustering", "indicators", "new std", "PI_1"), 0.6, [0.1], [1]),
        (("clustering", "confusion_statistics_at_T", "new", "accuracy"), 96, [93, 99], [92.9, 99.1]),
        (("clustering", "confusion_statistics", "new", "recall"), 96, [0, None], []),
        (("orbital_energy", "masses", "sun", "error"), 1e-3, [0.02], [0.021]),
    ],
)
def test_bounds(place, published, within, beyond):
    assert [is_beyond_bound(*place, published, x) for x in within + beyond] == [False] * len(within) + [
        True
    ] * len(beyond)


def test_opinion_is_compared_at_T_and_flags_take_their_remarks():
    own = {
        "kernel_errors": {"energy": {"error": 0.3}},
        "confusion_statistics": {"new": {"accuracy": 100.0}},
        "confusion_statistics_at_T": {"new": {"accuracy": 95.0}},
    }
    place = {"system": "opinion", "estimator": "paper", "table": "kernel_*", "row": "*", "column": "error"}
    results = dict.fromkeys(("paper", "auto"), gather([{"tables": own}]))
    entries = list(
        compare(
            "opinion", "clustering", results, read_records("published.csv"), [place | {"remark": "Jumps."}]
        )
    )
    found = {(entry.table, entry.row, entry.column): entry for entry in entries}
    assert found["kernel_errors", "energy", "error"].remarks == {"paper": "Jumps.", "auto": UNEXPLAINED}
    at_T, later = (found[f"confusion_statistics{time}", "new", "accuracy"] for time in ("_at_T", ""))
    assert (at_T.published_text, at_T.remarks, later.published_text) == ("96.6 ± 1.2", {}, "")
    text = summary(entries, list(results))
    assert "| energy | 0.14 ± 0.02 | 0.30 †1 | 0.30 †2 |" in text and "†1 Jumps." in text


@pytest.mark.slow
def test_the_tables_cover_every_published_cell_and_go_on_from_finished_trials(tmp_path):
    small = [
        "observations.M=8",
        "observations.L=20",
        "dynamics.N=5",
        "evaluation.M_rho=4",
        "basis.alignment.n=10",
    ]
    arguments = ["cucker_smale", "--size=quick", "--estimator=paper", f"--runs={tmp_path}"]
    arguments += [f"--set={setting}" for setting in small]
    model = tmp_path / "cucker_smale-paper" / "trial-0" / "model.h5"
    CliRunner().invoke(tables.main, [*arguments, "--set=trials=1"], catch_exceptions=False)
    written = model.stat().st_mtime_ns
    assert CliRunner().invoke(tables.main, arguments, catch_exceptions=False).exit_code == 0
    assert model.stat().st_mtime_ns == written
    cells = {
        (path.stem.partition("-")[2], row["row"], row["column"]): row
        for path in (tmp_path / "results" / "tables").glob("*.csv")
        for row in csv.DictReader(io.StringIO(path.read_text()))
    }
    published = [own for own in read_records("published.csv") if own["system"] == "cucker_smale"]
    assert {key: float(row["published"]) for key, row in cells.items()} == {
        (own["table"], own["row"], own["column"]): float(own["mean"]) for own in published
    }
    error = cells["kernel_errors", "alignment", "error"]
    assert 0 < float(error["paper"]) < 0.1 and error["paper trials"] == "2"
    assert (tmp_path / "results" / "figures" / "cucker_smale-paper-kernel_alignment.pdf").exists()
