import pytest

from lddisc.errors import InputError
from tests.twins import experiment_of

SQUARE = "[[0, 0], [1, 0], [1, 1], [0, 1]]"


@pytest.mark.parametrize(
    ("setting", "key", "remedy"),
    [
        ("terms.thrust.along=speed", "terms.thrust.along", "Multiply by a vector"),
        ("terms.thrust.along=0", "terms.thrust.along", "Give a direction"),
        ("terms.thrust.along=null", "terms.thrust.along", "required"),
        ("terms.thrust.of=[r]", "terms.thrust.of", "term over neighbours"),
        ("terms.thrust.of=[heading]", "terms.thrust.of", "norm, dot"),
        ("terms.thrust.of=[norm(v)]", "terms.thrust.of", "dynamics.parameters"),
        ("terms.thrust.of=[sped]", "terms.thrust.of", "Did you mean 'speed'"),
        ("terms.steer.of=[r, bearing, speed]", "terms.steer.of", "at most two"),
        ("terms.steer.of=[r]", "terms.steer.kernel", "Add it there"),
        ("terms.steer.kernel=unknown", "terms.steer.kernel", "cannot be simulated"),
        ("terms.steer.changes=xi", "terms.steer.changes", "dynamics.initial.xi"),
        ("terms.steer.over=all", "terms.steer.over", "{nearest: 3}"),
        ("terms.steer.over={nearest: 0}", "terms.steer.over.nearest", "1"),
        ("terms.steer.alng=left", "terms.steer.alng", "Did you mean 'along'"),
        ("terms.Wall={along: v}", "terms.Wall", "terms.wall has this name"),
        ("terms.a/b={along: v}", "terms.a/b", "letter"),
        ("dynamics.d=3", "dynamics.arena.circle.centre", "needs 3"),
        ("dynamics.arena=null", "terms.wall.of", "dynamics.arena"),
        ("dynamics.arena=auto", "dynamics.arena", "give their shape"),
        ("dynamics.arena={disc: 1}", "dynamics.arena.disc", "circle"),
        ("dynamics.arena.circle.radius=0", "dynamics.arena.circle.radius", "above 0"),
        ("dynamics.arena={rectangle: [0, 1]}", "dynamics.arena.rectangle", "low: [0, 0]"),
        ("dynamics.arena={rectangle: {low: 1, high: 0}}", "dynamics.arena.rectangle", "above low"),
        (
            "dynamics.arena={polygon: [[0, 0], [1, 1], [1, 0], [0, 1]]}",
            "dynamics.arena.polygon",
            "crosses itself",
        ),
        ("dynamics.arena={polygon: [[0, 0], [1, 1], [2, 2]]}", "dynamics.arena.polygon", "crosses itself"),
        ("dynamics.box=100", "dynamics.arena", "periodic axis"),
        ("basis.steer={family: bspline, degree: 2, n: 5}", "basis.steer.n", "r and bearing"),
    ],
)
def test_a_mistake_names_its_key_and_a_remedy(setting, key, remedy):
    with pytest.raises(InputError) as caught:
        experiment_of("fish_tank", setting)
    assert str(caught.value).startswith(key + ":")
    assert remedy in str(caught.value)


def test_a_polygon_may_repeat_its_first_corner():
    closed = experiment_of("fish_tank", f"dynamics.arena={{polygon: {SQUARE[:-1]}, [0, 0]]}}")
    assert (
        closed.known.arena == experiment_of("fish_tank", f"dynamics.arena={{polygon: {SQUARE}}}").known.arena
    )


@pytest.mark.parametrize(
    ("formula", "angle", "periodic"),
    [
        ("bearing", True, True),
        ("wrap(2 * bearing)", True, True),
        ("abs(bearing)", True, False),
        ("acos(dot(heading, heading_j))", True, False),
        ("abs(speed_j)", False, False),
    ],
)
def test_a_parameter_that_is_written_as_an_angle_is_one(formula, angle, periodic):
    settings = f"dynamics.parameters.a={formula}", "terms.steer={of: a, along: left, kernel: 1}"
    experiment = experiment_of("fish_tank", *settings, "basis.steer={family: bspline, degree: 3, n: 8}")
    (variable,) = experiment.known.terms["steer"].variables
    choice = next(own for slot, own in experiment.spec.bases.items() if slot.term == "steer")
    assert (variable.angle, variable.periodic, bool(choice.periodic), choice.size) == (
        angle,
        periodic,
        periodic,
        8,
    )
