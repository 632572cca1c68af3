"""A progress bar for a notebook or a terminal, which short runs never show."""

import os
import warnings
from typing import Any

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # without ipywidgets tqdm falls back to text, and says so
    from tqdm.auto import tqdm

QUIET_SECONDS = 2.0


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor thread would outlive the run


def progress_bar(total: int, wanted: bool) -> Any:
    """The environment variable CMFKIT_PROGRESS=0 turns every bar off."""
    return _Bar(
        total=total,
        desc="cmfkit",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        delay=QUIET_SECONDS,
        miniters=0,
        leave=False,
        disable=not wanted or os.environ.get("CMFKIT_PROGRESS") == "0",
    )
