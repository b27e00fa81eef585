"""The look of the reports' figures, and how they get into a page."""

import base64
import io

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

SIZE = (5.2, 3.4)


def style(axes: Axes, x_label: str, y_label: str = "") -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(color="#e4e7eb", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def single(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=SIZE, layout="constrained")
    axes = figure.subplots()
    style(axes, x_label, y_label)
    return figure, axes


def inline(figure: Figure) -> str:
    text = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "fxmodem"}):
        figure.savefig(text, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(text.getvalue()).decode()}"
