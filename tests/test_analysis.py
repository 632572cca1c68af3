from math import comb, inf

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cmfkit as cmf


@pytest.mark.parametrize("q", [0.5, 1, 2.5])
def test_link_outage_is_the_nakagami_cdf(q):
    assert cmf.link_outage(10, 1, q) == pytest.approx(stats.nakagami(q).cdf((3 / 10) ** 0.5))


@given(st.floats(0, 1), st.floats(0, 1), st.integers(1, 9))
def test_feedback_is_the_sum_of_equation_62(relay, link, M):
    terms = [comb(M, m) * (1 - link) ** m * link ** (M - m) * relay**m for m in range(M + 1)]
    assert cmf.network_outage(relay, M, link=link, feedback=True) == pytest.approx(sum(terms))


def test_ideal_links_and_no_feedback():
    assert cmf.link_outage([0, 10], 1, None).tolist() == [0, 0]
    assert cmf.network_outage(0.1, 3) == pytest.approx(1e-3)
    assert cmf.network_outage(0.1, 2, link=0.5) == pytest.approx(0.505)


def test_diversity_orders():
    assert cmf.diversity_order(4, 4) == cmf.diversity_order(4, 4, nakagami=inf) == 8
    assert cmf.diversity_order(2, 3, field="complex") == 6
    assert [cmf.diversity_order(2, 4, nakagami=q) for q in (1, 5)] == [1, 4]
    assert [cmf.diversity_order(2, 4, nakagami=q, feedback=True) for q in (0.5, 3)] == [1, 4]


@pytest.mark.parametrize(
    "bad", [{"relays": 0}, {"antennas": 1.5}, {"nakagami": 0}, {"feedback": "no"}, {"field": "R"}]
)
def test_bad_input(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        cmf.diversity_order(**{"relays": 2, "antennas": 2, **bad})
