import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian

import cmfkit as cmf

networks = st.tuples(st.integers(1, 5), st.integers(1, 3), st.integers(1, 3))
seeds, fields = st.integers(0, 2**32), st.sampled_from(["real", "complex"])


@given(seeds, networks, fields)
def test_original_takes_the_best_independent_set(seed, shape, field):
    G = 4 * gaussian(np.random.default_rng(seed), shape, field)
    (M, users, _), eq, frame = shape, cmf.compute(G, "standard"), cmf.forward(G, "original")
    L = eq.ecvs.shape[-1]
    ecvs, rates = eq.ecvs.reshape(-1, L), eq.rates.ravel()
    sets = map(list, itertools.combinations(range(len(ecvs)), L))
    solvable = [rates[s].min() for s in sets if round(np.linalg.det(ecvs[s]))]
    assert frame.rank_failure == (not solvable)
    assert frame.sum_rate == pytest.approx(L * max(solvable, default=0) * (users + 1) / (M + 1))
    assert frame.slots == M + 1
    rank = np.linalg.matrix_rank(ecvs)
    assert (frame.senders[rank:] == -1).all()
    assert not frame.ecvs[rank:].any()
    for ecv, sender in zip(frame.ecvs[:rank], frame.senders[:rank], strict=True):
        assert ecv.tolist() in eq.ecvs[sender].tolist()


@given(seeds, networks, fields, st.sampled_from(["extended", "successive"]))
def test_selection_takes_the_best_relay(seed, shape, field, method):
    G = 4 * gaussian(np.random.default_rng(seed), shape, field)
    eq, frame = cmf.compute(G, method), cmf.forward(G, method)
    assert frame.sum_rate == eq.sum_rate.max()
    assert (frame.senders == eq.noise.max(axis=1).argmin()).all()
    assert (frame.ecvs == eq.ecvs[frame.senders[0]]).all()
    assert (frame.rank_failure, frame.slots) == (False, shape[1] + 1)


def test_rank_does_not_depend_on_the_rates():
    assert not cmf.forward(np.zeros((1, 1, 1)), "original").rank_failure


@pytest.mark.parametrize("method", ["original", "successive"])
def test_batches(method):
    G = 3 * np.random.default_rng(1).standard_normal((2, 10, 3, 2, 2))
    batch = cmf.forward(G, method)
    for index in np.ndindex(2, 10):
        one = cmf.forward(G[index], method)
        for name in "sum_rate", "rank_failure", "ecvs", "senders":
            assert np.array_equal(getattr(batch, name)[index], getattr(one, name))
    assert cmf.forward(G[:0], method).senders.shape == (0, 10, 2)


@pytest.mark.parametrize(
    ("G", "method", "cause"),
    [
        (np.eye(2), "original", "relays, users, antennas"),
        (np.ones((1025, 1, 1)), "original", "1025 relays"),
        (np.ones((1, 1, 1)), "standard", "'original'"),
    ],
)
def test_bad_input(G, method, cause):
    with pytest.raises(ValueError, match=cause):
        cmf.forward(G, method)
