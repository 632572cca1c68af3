"""A result table as curves with their 95% bands."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from cmfkit import _checks
from cmfkit.plots._style import COLOURS, MARKERS, SIZE, legend
from cmfkit.tables import curve_columns, curves

PROBABILITIES = ("outage", "rank_failure")
AXIS_LABELS = {
    "snr_db": "SNR (dB)",
    "users": "users, $L$",
    "relays": "relays, $M$",
    "antennas": "antennas a relay, $N$",
    "target_rate": "target sum rate (bits)",
    "nakagami": "Nakagami parameter, $q$",
    "estimation_error": r"estimation error, $\sigma_e^2$",
    "sum_rate": "mean sum rate (bits a use)",
    "outage": "outage probability",
    "rank_failure": "probability of rank failure",
}
SYMBOLS = {
    "users": "$L$ = {}",
    "relays": "$M$ = {}",
    "antennas": "$N$ = {}",
    "snr_db": "{:g} dB",
    "target_rate": "$R_t$ = {:g}",
    "nakagami": "$q$ = {:g}",
    "estimation_error": r"$\sigma_e^2$ = {:g}",
}
DASHES = ("-", "--", ":", "-.", (0, (7, 1.5)), (0, (4, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (3, 4)))


def plot(
    table: pd.DataFrame,
    x: str = "snr_db",
    y: str = "outage",
    *,
    ax: Axes | None = None,
    style: str = "both",
) -> Axes:
    """Draw column `y` of a result table against column `x`, and return the Axes.

    Each model gets a curve with its 95% band, in its method's colour, and the legend names only
    what varies. Probabilities go on a log axis, which leaves out points where no event was seen.
    To compare runs, label them and join them: pd.concat([a.assign(K=0), b.assign(K=10)]).

    `style` is "line", "points" (with error bars, to lay over lines) or "both".

    >>> table = pd.DataFrame({"snr_db": [0, 10], "outage": [0.1, 0.001]})
    >>> plot(table).get_yscale()
    'log'
    """
    style = _checks.choice("style", style, ("both", "line", "points"))
    varying = [name for name in curve_columns(table, x, y) if table[name].nunique(dropna=False) > 1]
    found = list(curves(table, x, y))
    others = [tuple(str(model[n]) for n in varying if n != "method") for model, _ in found]
    variants = list(dict.fromkeys(others))
    if ax is None:
        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    if table[x].isin([math.inf]).any():
        warnings.warn(f"rows whose {x} is inf have no place on the axis", stacklevel=2)
    overlay = style == "points" and len(ax.lines) > 0  # the lines beneath have the labels
    for (model, rows), other in zip(found, others, strict=True):
        look = _look(model.get("method"), variants.index(other), len(variants), "method" in varying)
        label = ", ".join(_describe(name, model[name]) for name in varying)
        _draw(ax, rows, x, y, style, None if overlay else label, look)
    if y in PROBABILITIES:
        if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
            ax.set_ylim(1e-6, 1)
        ax.set_yscale("log")
    if pd.api.types.is_integer_dtype(table[x]):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=AXIS_LABELS.get(x, _literal(x)), ylabel=AXIS_LABELS.get(y, _literal(y)))
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[1]:
        legend(ax)
    return ax


def _draw(
    ax: Axes,
    rows: pd.DataFrame,
    x: str,
    y: str,
    style: str,
    label: str | None,
    look: dict[str, Any],
) -> None:
    xs, ys = rows[x].to_numpy(), rows[y].to_numpy(float)
    low, high = (np.asarray(rows.get(f"{y}_{edge}", ys), float) for edge in ("low", "high"))
    if y in PROBABILITIES:
        if label is not None and (ys == 0).all():
            label = f"{label} (none seen)".strip()
        ys, low, high = (np.where(ys > 0, values, np.nan) for values in (ys, low, high))
    if style == "points":
        ax.vlines(xs, low, high, color=look["color"], linewidth=1)
        ax.plot(xs, ys, label=label, **{**look, "linestyle": "none", "markerfacecolor": "white"})
        return
    ax.fill_between(xs, low, high, color=look["color"], alpha=0.2, linewidth=0)
    ax.plot(xs, ys, label=label, **{**look, **({"marker": ""} if style == "line" else {})})


def _look(method: Any, variant: int, variants: int, several_methods: bool) -> dict[str, Any]:
    """Hue and marker give the method; dashes, and shade if the hue is free, give the rest."""
    colour = np.array(to_rgb(COLOURS[method] if method in MARKERS else COLOURS["grey"]))
    if variants > 1 and not several_methods:
        shade = -0.6 + 1.05 * variant / (variants - 1)
        colour += shade * (1 - colour if shade > 0 else colour)
    return {
        "color": tuple(colour),
        "marker": MARKERS.get(method, "o"),
        "markersize": 4,
        "linestyle": DASHES[variant % len(DASHES)],
    }


def _describe(name: str, value: Any) -> str:
    if name == "nakagami" and value == math.inf:
        return "ideal links"
    if name == "feedback":
        return "feedback" if value else "no feedback"
    if name in SYMBOLS:
        return SYMBOLS[name].format(value)
    return _literal(value if isinstance(value, str) else f"{name} = {value}")


def _literal(text: Any) -> str:
    """Keep matplotlib from reading a user's $ as mathematics, or a leading _ as "hide me"."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
