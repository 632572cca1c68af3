"""`simulate`: a fixed number of frames for every combination of its arguments."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cmfkit import _checks
from cmfkit.simulation._chunks import Job, Tallies, check_channels, plan
from cmfkit.simulation._model import ChannelFunction, Model, read_models
from cmfkit.simulation._runner import Runner
from cmfkit.simulation._tally import Tally, count_interval, mean_interval

RESULTS = [
    name + edge for name in ("sum_rate", "outage", "rank_failure") for edge in ("", "_low", "_high")
]


def simulate(
    *,
    method: str | Iterable[str] = "successive",
    users: int | Iterable[int] | None = None,
    relays: int | Iterable[int] | None = None,
    antennas: int | Iterable[int] | None = None,
    snr_db: float | Iterable[float],
    target_rate: float | Iterable[float] = 1.0,
    nakagami: float | Iterable[float | None] | None = None,
    feedback: bool | Iterable[bool] = False,
    estimation_error: float | Iterable[float] = 0.0,
    receiver: str | Iterable[str] = "mismatched",
    field: str | Iterable[str] | None = None,
    trials: int | None = None,
    seed: int = 0,
    channels: ArrayLike | ChannelFunction | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Mean sum rate, outage = P(sum rate < target_rate) and rank failure over fading frames.

    The model. Each argument takes one value or a sequence, and each combination gives a row.

        method            "original", "extended" or "successive"
        users, antennas   L and N; required unless an array of channels sets them
        relays            M (default 1)
        snr_db            each transmitter's power over the noise at one antenna
        target_rate       the sum rate, in bits, below which a frame is in outage
        nakagami          q of the links to the destination; None or inf for ideal links
        feedback          whether relays whose link cannot carry the target stay out of Sel-FW
        estimation_error  the variance σₑ² of Eq. 64
        receiver          what relays do with an estimate: "genie", "mismatched" or "aware"
        field             "real" (default) or "complex"

    The run.

        trials            frames a row (default 100,000)
        seed              a row depends only on its model, `trials` and this
        channels          in place of Gaussian fading: an array (draws, relays, users, antennas),
                          used once and whole, or a function (rng, shape) that returns one
        workers           threads (default: the cores available)
        executor          a concurrent.futures.Executor or a Dask Client, in place of the threads
        checkpoint        a file that keeps finished work, for the same or a larger call
        progress          whether to show a bar once a run has taken two seconds

    The table has the model's columns, `trials`, and `sum_rate`, `outage` and `rank_failure`, each
    with the `_low` and `_high` ends of a 95% interval (Clopper-Pearson for the probabilities).
    Methods, SNRs and numbers of relays share their draws, so comparisons are paired. A
    `channels` function draws afresh for each number of relays.

    >>> table = simulate(users=2, antennas=2, snr_db=[0, 10], trials=20_000)
    >>> table.sum_rate.round(1).tolist()
    [0.8, 2.6]
    """
    models, own = read_models(locals())
    seed, runner = _checks.whole("seed", seed, 0), Runner(workers, executor, checkpoint, progress)
    default = len(own) if isinstance(own, np.ndarray) else 100_000
    trials = default if trials is None else _checks.whole("trials", trials)
    if isinstance(own, np.ndarray) and trials != len(own):
        raise ValueError(
            f"trials={trials} contradicts channels, which has {len(own)} draws; leave trials out"
        )
    totals = {Job("count", model): Tally() for model in models}
    check_channels(own, totals, seed)

    def merge(tallies: Tallies) -> int:
        for job, tally in tallies.items():
            totals[job] = totals[job].merge(tally)
        return sum(tally.frames for tally in tallies.values())

    runner.run(models, plan(totals, trials, seed, own), merge, trials * len(totals))
    rows = []
    for model in models:
        tally = totals[Job("count", model)]
        outage, rank = (count_interval(n, trials) for n in (tally.outages, tally.rank_failures))
        rows.append((*model, trials, *mean_interval(tally), *outage, *rank))
    return pd.DataFrame(rows, columns=[*Model._fields, "trials", *RESULTS])
