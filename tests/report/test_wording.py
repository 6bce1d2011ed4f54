import pytest

from lddisc.grammar import counted


@pytest.mark.parametrize(
    ("count", "text"),
    [(0, "0 fixes at (0, 0) were lost"), (1, "1 fix at (0, 0) was lost"), (2, "2 fixes at (0, 0) were lost")],
)
def test_a_noun_and_its_verb_agree_with_their_count(count, text):
    assert counted(count, "fix(es) at (0, 0) (was|were) lost") == text
