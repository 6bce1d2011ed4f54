import pytest

from lddisc.grammar import counted
from lddisc.inference.conditions.labels import Labels, Question
from lddisc.report.conditions import _sample_size
from lddisc.report.laws import gathered_laws
from lddisc.report.page import report_files
from lddisc.report.table_units import NO_UNITS


@pytest.mark.parametrize(
    ("count", "text"),
    [(0, "0 fixes at (0, 0) were lost"), (1, "1 fix at (0, 0) was lost"), (2, "2 fixes at (0, 0) were lost")],
)
def test_a_noun_and_its_verb_agree_with_their_count(count, text):
    assert counted(count, "fix(es) at (0, 0) (was|were) lost") == text


@pytest.mark.parametrize(
    ("groups", "size"), [("AABCDEFG", "4 and 3 independent recordings"), ("ABCDABCE", "3 groups under both")]
)
def test_a_comparison_counts_the_groups_that_it_rests_on_and_not_their_files(groups, size):
    labels = Labels(tuple("12345678"), tuple("aaaabbbb"), ("a", "b"), tuple(groups))
    assert size in _sample_size(labels, Question("a", "b"))


def test_each_formula_and_each_reason_for_none_is_said_once():
    lacking = [f"{name}: no short formula matches within the band" for name in ("wall", "energy on a: b")]
    results = {
        0: {"laws": [*lacking, "xi: 1 / r   (misfit 1.2e-05)", "drag: the data cannot tell it from 0"]},
        1: {"laws": [*lacking, "xi: 1 / r   (misfit 3.0e-5)", "drag: 0.1   (misfit 0.020)"]},
    }
    assert gathered_laws(results) == (
        ["xi: 1 / r   (misfit up to 3.0e-5)", "Trial 1: drag: 0.1   (misfit 0.020)"],
        [
            "No short formula matches within the band for wall and energy on a: b.",
            "Trial 0: The data cannot tell drag from 0.",
        ],
    )


def test_the_page_sets_quoted_config_as_code():
    result = {"tables": {}, "notes": ["Set `box: <1>` or `fps`.", "A type is named a`b."]}
    page = report_files("title", "", "", {0: result}, "", NO_UNITS, [], [], [])["index.html"].decode()
    assert "<li>Set <code>box: &lt;1&gt;</code> or <code>fps</code>.</li>" in page
    assert "<li>A type is named a`b.</li>" in page
