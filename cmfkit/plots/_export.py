"""How a notebook hands its figures and tables to `cmfkit reproduce`."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes


def export(name: str, ax: Axes | None = None, table: pd.DataFrame | None = None) -> None:
    """Write the figure of `ax` as `name`.png and .pdf, and `table` as `name`.csv.

    The files go to the folder named by the environment variable CMFKIT_EXPORT, which
    `cmfkit reproduce` sets. Without it nothing is written, so reading a notebook leaves no files.

    >>> export("table1", table=pd.DataFrame({"slots": [5]}))
    """
    if not (folder := os.environ.get("CMFKIT_EXPORT")):
        return
    if ax is not None:
        figure: Any = ax.figure
        for suffix in "png", "pdf":
            figure.savefig(Path(folder, f"{name}.{suffix}"), dpi=200, bbox_inches="tight")
    if table is not None:
        table.to_csv(Path(folder, f"{name}.csv"), index=False)
