"""Theorem 1 and Lemma 2, which are claims about searches and so are tested on channels."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from oracles import exact, gaussian, gram_schmidt

import cmfkit as cmf

shapes = array_shapes(min_dims=2, max_dims=2, max_side=7)
channels = st.builds(
    cmf.gains,
    arrays(float, shapes, elements=st.floats(-1, 1))
    | st.builds(
        lambda seed, s: np.random.default_rng(seed).uniform(-1, 1, s), st.integers(0), shapes
    ),
    st.floats(-20, 140),
)


def joint_search(G):
    """Eq. 19: the best sum rate over all sets of L independent ECVs."""
    L, inverse = len(G), np.identity(len(G)) + G @ G.T
    Q = np.linalg.inv(inverse)
    # The unit vectors are one such set. No better set holds a noisier ECV, or leaves this box.
    bound = np.diag(Q).max() * (1 + 1e-9)
    reach = np.sqrt(bound * np.diag(inverse)).astype(int)
    box = np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))
    box = box[len(box) // 2 + 1 :]  # one of a and −a, and not 0
    noise = ((box @ Q) * box).sum(axis=1)
    sets = np.array(list(itertools.combinations(np.flatnonzero(noise <= bound), L)))
    independent = abs(np.linalg.det(box[sets])) > 0.5
    return L * max(0, -0.5 * np.log2(noise[sets[independent]].max(axis=1).min()))


@pytest.mark.parametrize(
    ("L", "N", "snr_db"), [(2, 1, 30), (2, 2, 20), (3, 1, 15), (3, 2, 10), (3, 3, 10), (4, 2, 5)]
)
def test_theorem_1_one_ecv_at_a_time_is_as_good_as_a_joint_search(L, N, snr_db):
    G = cmf.gains(gaussian(np.random.default_rng([L, N]), (25, L, N)), snr_db)
    joint = np.array([joint_search(g) for g in G])
    assert cmf.compute(G, "extended").sum_rate == pytest.approx(joint)
    assert (joint > cmf.baselines.mmse(G) + 0.01).any(), "these channels need no search"


@given(channels)
def test_lemma_2_no_successive_equation_is_noisier(G):
    extended, successive = cmf.compute(G, "extended"), cmf.compute(G, "successive")
    assert (successive.noise <= extended.noise * (1 + 1e-7)).all()
    assert successive.sum_rate >= extended.sum_rate - 1e-7


@given(channels)
def test_successive_rates_add_up_to_the_sum_capacity(G):
    identity = np.identity(len(G))
    pivots = gram_schmidt(exact(identity) + exact(G) @ exact(G).T, identity)[1].astype(float)
    total = -np.log2(cmf.compute(G).noise).sum()
    assert total == pytest.approx(np.log2(pivots).sum(), abs=1e-7)
