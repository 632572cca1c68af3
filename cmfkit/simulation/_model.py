"""The model behind one row of a result table, and the checks on the arguments that define it."""

import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cmfkit import _checks
from cmfkit._checks import Array
from cmfkit.analysis import nakagami_q
from cmfkit.channels import FIELDS, real_size
from cmfkit.forwarding import METHODS
from cmfkit.receivers import RECEIVERS

ChannelFunction = Callable[[np.random.Generator, tuple[int, int, int, int]], Any]
Channels = Array | ChannelFunction | None
AXES = ("draws", "relays", "users", "antennas")


class Model(NamedTuple):
    method: str
    users: int
    relays: int
    antennas: int
    snr_db: float
    target_rate: float
    nakagami: float
    feedback: bool
    estimation_error: float
    receiver: str
    field: str

    @property
    def equations(self) -> int:
        """How many real equations the destination needs."""
        return real_size(self.users, self.field)

    @property
    def snr(self) -> float:
        return 10 ** (self.snr_db / 10)


_RULES: dict[str, Callable[[str, Any], Any]] = {
    "method": lambda name, x: _checks.choice(name, x, METHODS),
    "users": lambda name, x: _checks.whole(name, x, 1, _checks.MAX_DIMENSION),
    "relays": lambda name, x: _checks.whole(name, x, 1, _checks.MAX_RELAYS),
    "antennas": lambda name, x: _checks.whole(name, x, 1, _checks.MAX_ANTENNAS),
    "snr_db": lambda name, x: _checks.number(name, x, -1000, 1000),
    "target_rate": lambda name, x: _checks.number(name, x, 0),
    "nakagami": lambda name, x: nakagami_q(x),
    "feedback": _checks.flag,
    "estimation_error": lambda name, x: _checks.number(name, x, 0, 1),
    "receiver": lambda name, x: _checks.choice(name, x, RECEIVERS),
    "field": lambda name, x: _checks.choice(name, x, FIELDS),
}


def _values(name: str, value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    values = [_RULES[name](name, x) for x in (value if several else [value])]
    if not values:
        raise ValueError(f"{name} is empty; give one value or more")
    return values


def field_of(H: Array) -> str:
    return "complex" if np.iscomplexobj(H) else "real"


def read_models(arguments: Mapping[str, Any]) -> tuple[list[Model], Channels]:
    """Every combination of the model's arguments, and the checked argument `channels`."""
    channels, given = arguments["channels"], {name: arguments[name] for name in Model._fields}
    defaults: dict[str, Any] = {"relays": 1, "field": "real"}
    if channels is not None and not callable(channels):
        if isinstance(channels, str | os.PathLike):
            raise TypeError("channels is a path; pass load_channels(path, axes=...) instead")
        channels = _checks.numbers("channels", channels, allow_complex=True)
        if channels.ndim != 4 or not len(channels):
            raise ValueError(f"channels has shape {channels.shape}; it must be ({', '.join(AXES)})")
        _, M, L, N = channels.shape
        _checks.sizes("channels", L, N, np.iscomplexobj(channels), M)
        defaults = dict(zip(AXES[1:], channels.shape[1:], strict=True), field=field_of(channels))
        for name, actual in defaults.items():
            if given[name] is not None and set(_values(name, given[name])) != {actual}:
                raise ValueError(
                    f"{name}={given[name]!r} contradicts channels, a {field_of(channels)} array "
                    f"of shape {channels.shape}; leave {name} out"
                )
    given |= {name: value for name, value in defaults.items() if given[name] is None}
    for name in "users", "antennas":
        if given[name] is None:
            raise ValueError(f"{name} is required, unless an array of channels sets it")
    combinations = itertools.product(*(_values(name, value) for name, value in given.items()))
    models = list(itertools.starmap(Model, combinations))
    for model in models:
        _checks.sizes("the model", model.users, model.antennas, model.field == "complex")
        # Own channels may be weak enough for more; their gains are checked in its place.
        if model.snr_db > _checks.MAX_SNR_DB and (channels is None or model.estimation_error):
            raise ValueError(f"snr_db is {model.snr_db:g}, past the limit of 140 dB")
    return models, channels


def check_gains(H: Array, models: Iterable[Model]) -> None:
    """Refuse a user's channels if the highest SNR takes them past the limit."""
    amplitude = max(model.snr for model in models) ** 0.5
    _checks.gain_limit("channels at this snr_db", _checks.largest(H) * amplitude)


def check_power(H: Array, models: Iterable[Model]) -> None:
    """Warn if Eq. 64, whose error has unit variance, would not mean what the user expects."""
    if any(model.estimation_error for model in models):
        power = np.vdot(H, H).real / H.size
        if not 0.75 < power < 1.33:
            warnings.warn(
                f"estimation_error assumes that mean |h|² is 1, but these channels have "
                f"{power:.3g}; scale them, or load them with normalize=True",
                stacklevel=4,
            )
