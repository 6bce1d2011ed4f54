"""Annuli, ovals and obstacles in a config, and the way back."""

import pytest

from lddisc.config.arenas import arena_section
from lddisc.config.documents import ConfigError
from lddisc.inference.discovery.arena.walls import FoundArena
from lddisc.report.walls import arena_sentence
from lddisc.stages.records import from_tree, to_tree
from tests.twins import experiment_of

DISC = "{circle: {radius: 1}}"


def arena_of(text, *settings):
    return experiment_of("fish_tank", f"dynamics.arena={text}", *settings).known.arena


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{annulus: {center: [1, 2], inner: 4, outer: 5}}", "of an annulus."),
        ("{oval: {ends: [[0, 0], [1, 2]], inner: 1.2, outer: 2}}", "of an oval track."),
        ("{oval: {ends: [[0, 0], [1, 2]], outer: 2}}", "of an oval."),
        ("{circle: {radius: 9}, obstacles: []}", "of a circle."),
        (
            f"{{circle: {{radius: 9}}, obstacles: [{DISC}, {{polygon: [[2, 2], [3, 2], [2, 3]]}}]}}",
            "of a circle with 2 obstacles.",
        ),
        ("{obstacles: [{rectangle: {low: 0, high: 1}}]}", "keep out of 1 obstacle."),
    ],
)
def test_an_arena_is_named_printed_and_stored(text, words):
    arena = arena_of(text)
    assert arena_sentence(arena).endswith(words)
    assert arena_of(arena_section(arena)) == arena
    assert from_tree(FoundArena, to_tree(FoundArena(arena))).arena == arena


@pytest.mark.parametrize(
    ("text", "more", "key", "remedy"),
    [
        ("{annulus: {inner: 5, outer: 5}}", (), "annulus.inner", "less than outer, 5"),
        ("{annulus: {inner: -1, outer: 5}}", (), "annulus.inner", "0 or more"),
        ("{annulus: {inner: 1, outer: -5}}", (), "annulus.outer", "above 0"),
        ("{annulus: {iner: 1, outer: 5}}", (), "annulus.iner", "inner"),
        ("{annulus: {inner: 1, outer: 5}}", ("dynamics.box=20",), "", "Remove the annulus or the box"),
        ("{oval: {ends: [0, 1], outer: 5}}", (), "oval.ends", "two bends"),
        ("{oval: {ends: [[0, 1], [0, 1]], outer: 5}}", (), "oval.ends", "Move them apart"),
        ("{oval: {ends: [[0, 1], [1, 1]], outer: 5}}", ("dynamics.d=3",), "oval", "two dimensions"),
        (f"{{circle: {{radius: 5}}, obstacle: [{DISC}]}}", (), "obstacle", "obstacles"),
        (f"{{obstacles: {DISC}}}", (), "obstacles", "give a list"),
        ("{obstacles: [{circel: {radius: 1}}]}", (), "obstacles[0].circel", "circle"),
        (
            "{obstacles: [{circle: {radius: 1, centre: [0, 0, 0]}}]}",
            (),
            "obstacles[0].circle.centre",
            "needs 2",
        ),
        (f"{{circle: {{radius: 1}}, obstacles: [{DISC}]}}", (), "obstacles", "cover the whole arena"),
        (f"{{circle: {{radius: 5, centre: 9}}, obstacles: [{DISC}]}}", (), "obstacles[0]", "Move it inside"),
        (f"{{annulus: {{inner: 2, outer: 3}}, obstacles: [{DISC}]}}", (), "obstacles[0]", "Move it inside"),
        (f"{{obstacles: [{DISC}]}}", ("dynamics.box=2",), "obstacles[0].circle", "below the period"),
        (
            "{obstacles: [{polygon: [[0, 0], [1, 0], [0, 1]]}]}",
            ("dynamics.box=9",),
            "obstacles[0].polygon",
            "a circle or a rectangle",
        ),
    ],
)
def test_a_faulty_arena_is_refused_with_its_key_and_a_remedy(text, more, key, remedy):
    with pytest.raises(ConfigError) as error:
        arena_of(text, *more)
    assert str(error.value).startswith(f"dynamics.arena.{key}".rstrip(".") + ":")
    assert remedy in str(error.value)
