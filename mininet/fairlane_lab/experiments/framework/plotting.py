"""Draws a `Plot` with matplotlib."""

import io
import textwrap
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from fairlane_lab.experiments.framework.results import Plot
from fairlane_lab.experiments.framework.targets import format_number

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7f7f7f", "#b8a800"]
_MARKERS = "osD^vP<>"
_DASHES = ["--", ":", "-."]
_INK = "#333333"
_MARKED_POINTS = 40
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}


def draw(plot: Plot, label: str) -> bytes:
    """A PNG image. `label` says where the figures came from, and stays with a copy of the picture."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(7.5, 3.8), layout="constrained")
        axes = figure.add_subplot()
        _draw_series(axes, plot)
        _draw_guides(axes, plot)
        axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
        axes.set_title(
            textwrap.fill(f"{plot.title} · {label}", 85), loc="left", fontsize=10, fontweight="bold"
        )
        axes.grid(axis="y", alpha=0.25)
        axes.set_axisbelow(True)
        if len(plot.series) > 1:
            figure.legend(loc="outside lower center", ncols=min(len(plot.series), 4), frameon=False)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=150)
    return image.getvalue()


def _draw_series(axes: Axes, plot: Plot) -> None:
    every_x = list(dict.fromkeys(x for series in plot.series for x in series.x))
    bars = [series for series in plot.series if series.style == "bars"]
    categorical = bool(bars) or any(isinstance(x, str) for x in every_x)
    places = {x: place if categorical else float(x) for place, x in enumerate(every_x)}
    references = [series for series in plot.series if series.reference]
    measured = [series for series in plot.series if not series.reference]
    for order, series in enumerate(plot.series):
        x = [places[value] for value in series.x]
        number = (references if series.reference else measured).index(series)
        colour = _INK if series.reference else _COLOURS[number % len(_COLOURS)]
        look: dict[str, Any] = {"label": series.label, "color": colour}
        if series.style == "bars":
            width = 0.8 / len(bars)
            shift = (bars.index(series) - (len(bars) - 1) / 2) * width
            if series.reference:
                look |= {"color": "white", "edgecolor": _INK, "hatch": ["////", "....", "xxxx"][number % 3]}
            axes.bar([place + shift for place in x], series.y, width * 0.92, **look)
            continue
        look["linestyle"] = _DASHES[number % len(_DASHES)] if series.reference else "-"
        if series.style == "points":
            look["linestyle"] = "none"
        if series.style == "points" or (series.style == "line" and len(x) <= _MARKED_POINTS):
            look |= {"marker": _MARKERS[order % len(_MARKERS)], "markersize": 4}
            look |= {"fillstyle": "none"} if series.reference else {}
        axes.plot(x, series.y, drawstyle="steps-post" if series.style == "steps" else "default", **look)

    if categorical:
        names = [x if isinstance(x, str) else format_number(x) for x in every_x]
        stride = 1 + len(names) // _MARKED_POINTS
        crowded = max(map(len, names), default=0) * len(names) / stride > 90
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(range(0, len(names), stride), names[::stride], **slant)
    if plot.log_x and not categorical:
        axes.set_xscale("log")
    if plot.log_y:
        axes.set_yscale("log")
    for axis in (axes.yaxis,) if categorical else (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: format_number(round(value, 12)))
        axis.set_minor_formatter(NullFormatter())


def _draw_guides(axes: Axes, plot: Plot) -> None:
    line: dict[str, Any] = {"color": _INK, "linestyle": ":", "linewidth": 1}
    text: dict[str, Any] = {"color": _INK, "fontsize": 8, "textcoords": "offset points"}
    for name, y in plot.levels.items():
        axes.axhline(y, **line)
        label = textwrap.fill(name, 14)
        axes.annotate(label, (1, y), (4, 0), xycoords=("axes fraction", "data"), va="center", **text)
    for name, x in plot.events.items():
        axes.axvline(x, **line)
        axes.annotate(name, (x, 1), (3, -8), xycoords=("data", "axes fraction"), **text)
    if not plot.log_y and all(y >= 0 for series in plot.series for y in series.y):
        axes.set_ylim(0, axes.get_ylim()[1] * 1.06)
