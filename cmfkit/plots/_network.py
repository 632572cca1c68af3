"""Diagrams of the network, for the first notebooks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cmfkit.plots._style import COLOURS


def draw_network(
    ax: Axes,
    users: Sequence[str],
    relays: Sequence[str],
    destination: str = "destination",
    *,
    antennas: int = 1,
    links: Sequence[str] | None = None,
) -> None:
    """Draw users, relays and the destination with the given labels (the paper's Fig. 1).

    `links` labels each relay's link to the destination; an empty label marks a silent relay.

    >>> from matplotlib.figure import Figure
    >>> draw_network(Figure().subplots(), ["$x_1$", "$x_2$"], ["relay"], antennas=2)
    """
    user_heights, relay_heights = (1 - (np.arange(len(c)) + 0.5) / len(c) for c in (users, relays))
    offsets = (np.arange(antennas) - (antennas - 1) / 2) * min(0.06, 0.6 / len(relays) / antennas)
    for label, y in zip(users, user_heights, strict=True):
        _box(ax, 0.1, y, label, "right", COLOURS["amber"])
    for m, (label, y) in enumerate(zip(relays, relay_heights, strict=True)):
        for tip in y + offsets:
            for start in user_heights:
                ax.plot([0.11, 0.41], [start, tip], color=COLOURS["grey"], linewidth=0.6)
            ax.plot([0.41, 0.44], [tip, y], color="black", linewidth=1, marker=">", markevery=[0])
        _box(ax, 0.45, y, label, "left", COLOURS["sky"])
        if links is None or links[m]:
            end = 0.5 + (y - 0.5) / 8
            ax.annotate("", (0.845, end), (0.62, y), arrowprops={"arrowstyle": "-|>", "color": "k"})
        if links is not None:
            backing = {"facecolor": "white", "linewidth": 0, "pad": 2}
            ax.text(0.72, 0.5 + 0.61 * (y - 0.5), links[m], ha="center", va="center", bbox=backing)
    _box(ax, 0.86, 0.5, destination, "left", COLOURS["pink"])
    ax.text(0.26, -0.04, "phase 1: all users at once", ha="center", style="italic")
    ax.text(0.73, -0.04, "phase 2: one equation a slot", ha="center", style="italic")
    ax.set(xlim=(0, 1), ylim=(-0.08, 1))
    ax.set_axis_off()


def _box(ax: Axes, x: float, y: float, text: str, side: str, colour: str) -> None:
    box = {"boxstyle": "round,pad=0.5", "facecolor": (colour, 0.3), "edgecolor": colour}
    ax.text(x, y, text, ha=side, va="center", multialignment="center", bbox=box)
