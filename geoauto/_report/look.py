"""The colours and the frame that figures share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, ACCENT, FAINT = "#1b3a57", "#d55e00", "#b8c2cc"


def single(title: str, across: str, up: str, height: float = 3.6) -> tuple[Figure, Axes]:
    figure = Figure((5, height), layout="constrained")
    return figure, figure.add_subplot(title=title, xlabel=across, ylabel=up)


def short(name: str) -> str:
    return name if len(name) <= 30 else f"{name[:17]}\u2026{name[-12:]}"
