"""The runs of a scene together, as a GIF."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from lddisc.report.canvas import PAGE_WIDTH
from lddisc.report.dimensions import DURATION
from lddisc.report.paths import Scene, add_legend, spread
from lddisc.report.symbols import quantity

_FRAMES, _FRAME_MILLISECONDS, _TAIL_SHARE = 80, 60, 0.06
_CLOCK = 0.3  # inches


def animation(scene: Scene) -> bytes:
    width, tail = PAGE_WIDTH if len(scene.runs) > 1 else 5, int(_TAIL_SHARE * len(scene.t)) + 1
    rows, columns, height = scene.arrangement(width)
    figure = Figure((width, height + _CLOCK), dpi=120, layout="constrained")
    canvas, places, panels = FigureCanvasAgg(figure), figure.add_gridspec(rows, columns), []
    for k, (title, x) in enumerate(scene.runs.items()):
        axes = scene.panel(figure, places[k], title)
        (tails,) = axes.plot(*scene.strokes(x, np.arange(1)), color="#7fa8c9", linewidth=0.7)
        panels.append((x, tails, scene.dots(axes, x, 0)))
    add_legend(figure, panels[0][2])
    clock = figure.supxlabel("t", fontsize="medium")
    moving: list[Any] = [clock, *(own for _, tails, dots in panels for own in (tails, *dots.values()))]
    for own in moving:
        own.set_animated(True)
    # The axes are drawn once, since they take nearly all of the time.
    clock.set_text(" ")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    setter = "set_data_3d" if len(scene.labels) == 3 else "set_data"

    def image_of(frame: int) -> Image.Image:
        for x, tails, dots in panels:
            getattr(tails, setter)(*scene.strokes(x, np.arange(max(0, frame - tail), frame + 1)))
            for name, agents in scene.groups(x.shape[1]).items():
                getattr(dots[name], setter)(*scene.points(x, np.array([frame]), agents)[0].T)
        clock.set_text(quantity(f"t = {scene.t[frame]:.4g}", scene.symbols.unit(DURATION)))
        canvas.restore_region(background)
        for own in moving:
            figure.draw_artist(own)
        return Image.frombytes("RGB", canvas.get_width_height(), bytes(canvas.buffer_rgba()), "raw", "RGBX")

    # One palette serves all frames, and the last has every colour.
    frames = spread(len(scene.t), _FRAMES)
    palette = image_of(frames[-1]).quantize(method=Image.Quantize.FASTOCTREE)
    first, *others = (image_of(own).quantize(palette=palette, dither=Image.Dither.NONE) for own in frames)
    buffer = io.BytesIO()
    first.save(
        buffer,
        "GIF",
        save_all=True,
        append_images=others,
        optimize=False,
        duration=_FRAME_MILLISECONDS,
        loop=0,
    )
    return buffer.getvalue()
