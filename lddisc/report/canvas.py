"""What all figures share: their style, their labels, and the files that they become."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from lddisc.report.formats import one_line
from lddisc.report.symbols import SUPERSCRIPTS

# Told apart in grey print and by the colour-blind.
TRUE, LEARNED, DENSITY, VAGUE = "#000000", "#D55E00", "#b9d7ea", "#9a9a9a"
BAND_ALPHA = 0.25
PAGE_WIDTH = 7.0  # inches
_LONGEST_NAME = 24
_CORNER = 0.07  # of the longest side of a box
_DPI = 180
_STYLE = {
    # Names from files are never mathematics. Our own labels make do with Unicode, which is also faster.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "figure.labelsize": 9,
    "figure.titlesize": 9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "hatch.linewidth": 0.4,
    "savefig.dpi": _DPI,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


@dataclass(frozen=True)
class Picture:
    """`files` holds its bytes by suffix."""

    name: str
    caption: str
    files: dict[str, bytes]


Sketch = Callable[[], Iterable[Picture]]  # draws them when it is called


def drawn(sketch: Sketch) -> list[Picture]:
    with drawing():
        return list(sketch())


@contextmanager
def drawing() -> Iterator[None]:
    """Figures are made and saved in here, so that the user's own matplotlibrc changes nothing."""
    with style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def picture(name: str, caption: str, figure: Figure) -> Picture:
    files = {}
    if layout := figure.get_layout_engine():  # once is enough, and saving would draw all of it for that
        figure.set_dpi(_DPI)
        layout.execute(figure)
        figure.set_layout_engine(None)
    # Without a date, the same results give the same bytes.
    for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        figure.savefig(buffer := io.BytesIO(), format=suffix, metadata=metadata)
        files[suffix] = buffer.getvalue()
    figure.clear()
    return Picture(name, caption, files)


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    return one_line(name if len(name) <= longest else name[: longest - 1] + "…")


def tick_text(value: float, position: Any = None) -> str:
    """As 20, or as 2·10⁻⁵."""
    if value == 0 or 0.01 <= abs(value) < 1e4:
        return f"{value:.6g}".replace("-", "−")
    mantissa, exponent = f"{abs(value):.5e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}·"
    return "−" * bool(value < 0) + f"{factor}10{str(int(exponent)).translate(SUPERSCRIPTS)}"


def label_space(axes: Any) -> None:
    """Ticks for 3-D axes whose limits and shape are set. None is at a corner where two axes meet."""
    sides = axes.get_box_aspect() / max(axes.get_box_aspect())
    for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True):
        low, high = axis.get_view_interval()
        margin = _CORNER * (high - low) / side
        locator = MaxNLocator(max(round(4 * side), 2), steps=[1, 2, 5, 10])
        ticks = np.array(locator.tick_values(low + margin, high - margin))
        axis.set_ticks(ticks[(low + margin <= ticks) & (ticks <= high - margin * (axis is not axes.zaxis))])
        axis.labelpad = -3
    # The layout makes room for ticks, but not for the names of 3-D axes.
    axes.figure.get_layout_engine().set(w_pad=0.1, h_pad=0.07, rect=(0, 0, 0.97, 0.99))
    axes.tick_params(labelsize=8, pad=-2)
    # These labels are centred, so a long one would lose its minus sign in the axis.
    longest = max(map(len, axes.zaxis.get_major_formatter().format_ticks(axes.get_zticks())), default=0)
    axes.tick_params(axis="z", pad=1.5 * longest - 3)
    axes.zaxis.labelpad = 2.5 * longest - 9


def label_decades(axis: Axis, most: int = 7) -> None:
    """Ticks for a logarithmic axis whose limits are set."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=most))
    axis.set_major_formatter(FuncFormatter(tick_text))
    axis.set_minor_locator(NullLocator())
