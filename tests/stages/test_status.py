"""`status` and `interaction` go wherever `adequate` goes."""

import json

import pytest

import lddisc
from lddisc.cli.printing import show

KEYS = ("adequate", "status", "interaction")


def test_the_commands_and_the_run_give_the_same_verdict(project):
    expected = [True, "adequate", "shown"]
    for command in ("learn", "learn", "report"):  # computed, stored, and gathered
        project.run(command, "trials=2")
        assert [project.said[key] for key in KEYS] == expected
    run = lddisc.open_run(project.folder)
    for said in (run.results("learn", 1), run.model(1).summary()):
        assert [said[key] for key in KEYS] == expected
    project.run("simulate", "trials=2")
    assert not project.said.keys() & KEYS


@pytest.mark.parametrize(
    ("trials", "expected"),
    [
        (["adequate absent", "adequate absent"], [True, "adequate", "absent"]),
        (["adequate absent", "adequate shown"], [True, "adequate", "unknown"]),
        (["adequate shown", "inconclusive shown"], [False, "inconclusive", "shown"]),
        (["inconclusive unknown", "inadequate shown", "adequate shown"], [False, "inadequate", "unknown"]),
    ],
)
def test_several_trials_have_the_worst_status_and_only_an_agreed_interaction(trials, expected, capsys):
    results = [
        {"tables": {}, "adequate": status == "adequate", "status": status, "interaction": interaction}
        for status, interaction in map(str.split, trials)
    ]
    show({"report": dict(enumerate(results))}, {}, as_json=True)
    said = json.loads(capsys.readouterr().out)
    assert [said[key] for key in KEYS] == expected
