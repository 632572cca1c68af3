"""The unit of work: one seeded chunk of frames, for all the rows that share its draws."""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from cmfkit._checks import Array
from cmfkit._stopping import give_up_if_stopped, working_for
from cmfkit.simulation import _draws, _importance
from cmfkit.simulation._model import Channels, Model, check_gains, check_power
from cmfkit.simulation._network import Relays
from cmfkit.simulation._tally import Tally

MAX_ROWS = 256  # in one chunk, which holds a sum rate for each row and frame


class Job(NamedTuple):
    estimator: str  # "count" or "importance"
    model: Model


Tallies = dict[Job, Tally]


@dataclass(frozen=True)
class Chunk:
    jobs: tuple[Job, ...]
    seed: int
    index: int
    frames: int
    channels: Channels  # of an array, only this chunk's draws


def _families(jobs: Collection[Job], own_channels: bool) -> list[list[Job]]:
    """Group the jobs that share draws, keeping together those that share searches too."""
    groups: dict[object, list[Job]] = {}
    for job in sorted(jobs, key=lambda job: (job.model.snr_db, job.model.estimation_error)):
        m = job.model
        sizes = m.users, m.antennas, m.field, own_channels and m.relays
        groups.setdefault(sizes if job.estimator == "count" else job, []).append(job)
    return [
        group[start : start + MAX_ROWS]
        for group in groups.values()
        for start in range(0, len(group), MAX_ROWS)
    ]


def check_channels(channels: Channels, jobs: Collection[Job], seed: int) -> None:
    """Try a user's channels before any work starts, so that a fault shows at once."""
    if channels is None:
        return
    for family in _families(jobs, True):
        models, H = [job.model for job in family], channels
        if callable(H):
            H = _draws.call_function(H, models[0], seed, 0, _draws.chunk_size(models[0], True))
        check_gains(H, models)
        check_power(H, models)


def plan(
    open_jobs: Collection[Job],
    trials: int,
    seed: int,
    channels: Channels,
    too_soon: Callable[[int], bool] = lambda index: False,
) -> Iterator[Chunk | None]:
    """The chunks of each job in order. A job that leaves `open_jobs` meanwhile gets no more.

    While it is `too_soon` for the next index, the plan gives None: merge some results first.
    """
    families = _families(open_jobs, channels is not None)
    for index in itertools.count():
        while too_soon(index):
            yield None
        busy = False
        for family in families:
            size = _draws.chunk_size(family[0].model, channels is not None)
            start, stop = index * size, min((index + 1) * size, trials)
            if start < stop and (jobs := tuple(job for job in family if job in open_jobs)):
                busy = True
                part = channels[start:stop] if isinstance(channels, np.ndarray) else channels
                yield Chunk(jobs, seed, index, stop - start, part)
        if not busy:
            return


def evaluate(chunk: Chunk, stored: Mapping[str, Tallies], run: str) -> tuple[str, Tallies]:
    """The digest of the chunk's own channels, and a tally for each job.

    `stored` holds tallies from a checkpoint, by digest. Those of the same draws are reused.
    """
    with working_for(run):
        give_up_if_stopped()
        estimator, model = chunk.jobs[0]
        if estimator == "importance":
            rng = _draws.stream(chunk.seed, chunk.index, _draws.IMPORTANCE)
            return "", {chunk.jobs[0]: _importance.sample(model, rng, chunk.frames)}
        own = chunk.channels
        if callable(own):
            own = _draws.call_function(own, model, chunk.seed, chunk.index, chunk.frames)
            check_gains(own, (job.model for job in chunk.jobs))
        digest = _draws.digest(own)
        known = stored.get(digest, {})
        missing = [job.model for job in chunk.jobs if job not in known]
        return digest, known | (_count(missing, chunk, own) if missing else {})


def _count(models: list[Model], chunk: Chunk, own: Array | None) -> Tallies:
    rates = {model: np.empty(chunk.frames) for model in models}
    failures = dict.fromkeys(models, 0)
    for part, block in _draws.blocks(models, chunk.seed, chunk.index, chunk.frames, own):
        for _, group in itertools.groupby(models, attrgetter("snr_db", "estimation_error")):
            rows = list(group)
            relays = Relays(block, rows[0])
            for model in rows:
                give_up_if_stopped()
                rates[model][part], failed = relays.sum_rates(model)
                failures[model] += failed
    return {
        Job("count", model): Tally.of(rate, (rate < model.target_rate).sum(), failures[model])
        for model, rate in rates.items()
    }
