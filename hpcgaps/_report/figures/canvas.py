"""Give all figures the same style, axes and legends, and turn a figure into a PNG."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

WIDE, HALF = 9.4, 4.55  # inches, of a figure that fills the page's width, and of one of two side by side
TRUTH, GREY, FAINT = "#111111", "#9aa3ae", "#dfe3e8"
DOTS: dict[str, Any] = {"marker": "o", "markeredgewidth": 0, "linestyle": "none"}

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: dict[Any, Any] = {
    "figure.dpi": 120,
    "font.size": 9,
    "text.parse_math": False,  # names are users' text
    "axes.edgecolor": "#5b6573",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,  # saves measuring every label
    "lines.linewidth": 1.2,
    "legend.frameon": False,
}


def to_png(draw: Callable[..., Figure], arguments: tuple[Any, ...]) -> bytes:
    """Return the PNG of `draw(*arguments)` in the report's style, whatever the user's matplotlibrc says."""
    buffer = io.BytesIO()
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        FigureCanvasAgg(draw(*arguments)).print_png(buffer, pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def run_line(index: int) -> dict[str, Any]:
    """Return the style of a run's lines. Every other run is dashed, so that two that agree can both be seen."""
    return {"color": colour(index), "linestyle": "dashed" if index % 2 else "solid"}


def frame(figure: Figure, box: tuple[float, float, float, float], x: str = "", y: str = "") -> Axes:
    """Add axes at (left, bottom, width, height) in inches, with the labels `x` and `y` at fixed places."""
    (left, bottom, width, height), (across, up) = box, figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up), xlabel=x, ylabel=y)
    axes.xaxis.set_label_coords(0.5, -0.28 / height)
    axes.yaxis.set_label_coords(-0.65 / width, 0.5)  # room for a tick like 5×10⁻²³
    axes.locator_params(nbins=5)
    return axes


def logarithmic(axes: Axes, which: str) -> None:
    """Give the axis "x" or "y" a log scale with few ticks and no mathtext. Call this once the data are drawn."""
    axes.set(**{f"{which}scale": "log"})
    axis: Axis = getattr(axes, f"{which}axis")
    low, high = np.log10(getattr(axes, f"get_{which}lim")())
    axis.set_major_locator(LogLocator(subs=(1,) if high - low > 2 else (1, 2, 5), numticks=7))
    axis.set_minor_locator(NullLocator())
    plain = low > -4 and high < 6
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if plain else _scientific(value)))


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def swatch(color: str, **style: Any) -> Line2D:
    """Return a sample of a line or a marker, for a legend."""
    return Line2D([], [], color=color, **style)


def legend(figure: Figure, swatches: Sequence[tuple[str, Artist]], columns: int = 5, size: float = 9) -> None:
    """Add a legend of (label, swatch) pairs at the top right."""
    labels = [f" {shortened(label, 36)}" for label, _ in swatches]  # matplotlib hides a label that starts with _
    handles = [handle for _, handle in swatches]
    figure.legend(handles, labels, loc="upper right", ncols=columns, fontsize=size, handletextpad=0.3)


def shortened(text: str, most: int) -> str:
    """Cut the middle out of a text that has more than `most` characters."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _scientific(value: float) -> str:
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}×" * (mantissa != "1") + power_of_ten(int(exponent))
