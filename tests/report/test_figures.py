import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.expressions import R
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.terms import Slot
from lddisc.report import kernels
from lddisc.report.animation import animation
from lddisc.report.canvas import drawing, picture
from lddisc.report.paths import Scene, paths_figure
from lddisc.report.symbols import Symbols
from lddisc.report.views import View


@pytest.fixture
def figures_of(monkeypatch):
    """The figures of some trials by name, as they are before they are saved."""
    monkeypatch.setattr(kernels, "picture", lambda name, caption, figure: (name, figure))

    def make(*estimates, truths=None):
        gallery = kernels.Gallery(truths or {})
        for estimate in estimates:
            gallery.add(estimate)
        with drawing():
            return dict(own for sketch in gallery.sketches() for own in sketch())

    return make


def test_the_band_of_several_trials_is_their_deviation(kernel_of):
    first, *others = (kernel_of(lambda r, c=c: c * r) for c in (1, 2, 3))
    sampled = View(first, [kernel.spline for kernel in others], R * 2).at(np.array([1.5]))
    assert [sampled.low, sampled.learned, sampled.high, sampled.true] == pytest.approx([1.5, 3, 4.5, 3])
    assert sampled.error == pytest.approx(1.5 * (2 / 3) ** 0.5)


@pytest.mark.parametrize(
    ("function", "scale"),
    [(lambda r: np.exp(-r), "linear"), (lambda r: r**-3, "log"), (lambda r: 1 - r**-3, "asinh")],
)
def test_only_a_singular_kernel_gets_a_log_scale(kernel_of, estimate_of, figures_of, function, scale):
    figures = figures_of(estimate_of({Slot("energy", 0, 0): kernel_of(function, 0.02, 3)}))
    (axes,) = figures["kernel_energy"].axes
    assert (axes.get_yscale(), axes.get_xlabel()) == (scale, "distance r")
    values = function(np.array([0.02, 3]))
    assert axes.get_ylim()[0] < values.min() and values.max() < axes.get_ylim()[1]


def test_a_range_without_data_is_hatched(kernel_of, estimate_of, figures_of):
    figures = figures_of(estimate_of({Slot("force", 0, 0): kernel_of(np.exp, gap=(1.4, 1.6))}))
    (axes,) = figures["kernel_force"].axes
    (hatched,) = (own for own in axes.collections if own.get_hatch())
    speeds = hatched.get_paths()[0].vertices[:, 0]
    assert (speeds.min(), speeds.max()) == pytest.approx((1.4, 1.6), abs=0.011)
    assert axes.get_xlabel() == "speed"


def test_of_a_hundred_types_the_largest_kernels_are_drawn(kernel_of, estimate_of, figures_of):
    one = kernel_of(np.exp)
    own = {
        Slot("energy", k, (k + 1) % 100): replace(one, spline=one.spline.scaled(k + 1)) for k in range(100)
    }
    figures = figures_of(estimate_of(own, tuple(f"t{k}" for k in range(100))))
    rows = [text.get_text() for text in figures["kernel_energy"].texts if text.get_text().startswith("on")]
    assert rows == ["on t0", "on t96", "on t97", "on t98", "on t99"]
    assert figures["kernel_energy_sizes"].axes[0].collections[0].get_array().count() == 100


def test_a_cleaned_kernel_is_drawn_before_and_after_with_its_shape(kernel_of, estimate_of, figures_of):
    slot, rough, clean = Slot("energy", 0, 1), kernel_of(lambda r: 2 / r), kernel_of(lambda r: 1 / r)
    figures = figures_of(replace(estimate_of({slot: clean}, ("a", "b")), separate={slot: rough}, shape=clean))
    starts = {name: figure.axes[0].lines[-1].get_ydata()[0] for name, figure in figures.items()}
    assert starts == pytest.approx({"kernel_energy": 2, "kernel_energy_cleaned": 1, "shape": 1})
    assert (figures["shape"].axes[0].get_xscale(), figures["shape"].axes[0].get_yscale()) == ("log", "log")


def test_a_kernel_of_two_variables_shows_its_error(estimate_of, figures_of):
    edges, slot = np.linspace(1, 2, 11), Slot("xi", 0, 0)
    basis, values = Basis((Axis(edges[::10], 1),) * 2), np.array([[1.5, 1.5], [2.5, 2.5]])
    density = Density((edges, edges), np.ones((10, 10)), np.ones((10, 10)))
    kernel = Kernel(Spline(basis, values), Spline(basis, values[..., None] * [1, 1]), density)
    figure = figures_of(estimate_of({slot: kernel}), truths={slot: R})["kernel_xi"]
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert panels["true"].name == panels["learned"].name == "3d"
    np.testing.assert_allclose(panels["absolute error"].collections[0].get_array(), 0.5)


def test_a_path_breaks_at_a_wall_at_a_gap_and_between_agents():
    x = np.array([[[8, 1], [1, 1]], [[9, 1], [np.nan, np.nan]], [[11, 1], [2, 1]]], dtype=float)
    scene = Scene.of(np.arange(3.0), {"": x}, (10, 0), None)
    strokes = scene.strokes(scene.runs[""], np.arange(3))
    np.testing.assert_array_equal(strokes[0], [8, 9, np.nan, 1, np.nan, 1, np.nan, 2, np.nan])


def test_many_dimensions_are_projected_onto_the_plane_of_the_motion():
    rng = np.random.default_rng(0)
    flat, plane = rng.normal(size=(4, 5, 2)), np.linalg.qr(rng.normal(size=(7, 2)))[0]
    drawn = Scene.of(np.arange(4.0), {"": flat @ plane.T}, None, None).runs[""]
    np.testing.assert_allclose(np.linalg.norm(drawn, axis=2), np.linalg.norm(flat, axis=2))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_names_stay_text_whatever_the_users_settings(d):
    x, names = np.random.default_rng(0).normal(size=(2, 400, d)), ["$\\nonsense{$", "_鳥\0"] * 200
    with matplotlib.rc_context({"text.usetex": True}), drawing():
        scene = Scene.of(np.array([0, 2.0]), {"true": x, "failed": x * np.nan}, None, names)
        figure = paths_figure([scene], 1)
        assert [text.get_text().strip() for text in figure.legends[0].texts] == ["$\\nonsense{$", "_鳥"]
        assert picture("", "", figure).files["pdf"].startswith(b"%PDF")
        assert Image.open(io.BytesIO(animation(scene))).n_frames == 2


def test_a_long_thin_scene_is_stacked_and_its_axes_have_units():
    x = np.array([[[0, 0]], [[10, 1.0]]])
    scene = Scene.of(np.arange(2.0), {"true": x, "learned": x}, None, None, symbols=Symbols("m", "s"))
    *panels, bar = paths_figure([scene]).axes
    assert [axes.get_subplotspec().rowspan.start for axes in panels] == [0, 1]
    assert (panels[0].get_xlabel(), bar.get_xlabel()) == ("x (m)", "time t (s)")


def test_no_tick_lies_where_two_axes_of_a_box_meet():
    scene = Scene.of(np.arange(2.0), {"": np.array([[[0, -10, 0]], [[20, 10, 20.0]]])}, None, None)
    axes = paths_figure([scene]).axes[0]
    assert (axes.get_xticks().tolist(), axes.get_yticks().tolist()) == ([5, 10, 15], [-5, 0, 5])
