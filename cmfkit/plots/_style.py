"""One look for all figures."""

from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler

# From the colour-blind safe palette of Okabe and Ito. The first three belong to the methods.
COLOURS = {
    "original": "#D55E00",
    "extended": "#009E73",
    "successive": "#0072B2",
    "amber": "#E69F00",
    "pink": "#CC79A7",
    "sky": "#56B4E9",
    "grey": "#777777",
}
MARKERS = {"original": "^", "extended": "s", "successive": "o"}
SIZE = (7.6, 4.0)


def use_style() -> None:
    """Give later matplotlib figures the notebooks' look. Plain curves avoid the methods' colours.

    >>> with mpl.rc_context():
    ...     use_style()
    ...     mpl.rcParams["axes.grid"]
    True
    """
    plain = ["black", *(colour for name, colour in COLOURS.items() if name not in MARKERS)]
    mpl.rcParams.update(
        {
            "figure.figsize": SIZE,
            "figure.dpi": 100,
            "figure.constrained_layout.use": True,
            "axes.prop_cycle": cycler(color=plain),
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 11,
            "grid.alpha": 0.3,
            "lines.markersize": 4.5,
            "legend.frameon": False,
        }
    )


def legend(ax: Axes, *args: Any, **options: Any) -> None:
    """Put the legend to the right of `ax`, where it covers nothing. Arguments go to `ax.legend`.

    >>> ax = mpl.figure.Figure().subplots()
    >>> _ = ax.plot([0, 1], label="a line")
    >>> legend(ax)
    """
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    ax.legend(*args, **{**place, "fontsize": 9, "handlelength": 3.2, **options})
