import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import same_color

import cmfkit as cmf
from cmfkit import plots


def curve(outage, **columns):
    return pd.DataFrame({"snr_db": 10.0 * np.arange(len(outage)), "outage": outage, **columns})


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def table():
    methods = ["extended", "successive"]
    return cmf.simulate(
        method=methods, users=2, antennas=4, snr_db=[5, 0, 90], nakagami=[None, 2], trials=1000
    )


@pytest.mark.parametrize(
    ("outage", "expected"),
    [
        ([1, 0.1, 1e-5], 12.5),
        ([0.1, 0.001, 0.1, 0.001], 5),
        ([0.001, 0.1, 0.001], 15),
        ([0.1, np.nan, 0.001], 10),
        ([0.1, 0.01], 10),
        ([0.1, 0.05], np.nan),
        ([0.005, 0.001], np.nan),
        ([0.1, 0], np.nan),
    ],
)
def test_required_snr(outage, expected):
    found = cmf.required_snr(curve(outage)[::-1]).snr_db[0]
    assert found == pytest.approx(expected, nan_ok=True)


def test_required_snr_matches_the_rayleigh_closed_form():
    runs = cmf.outage(users=1, antennas=1, field="complex", snr_db=range(0, 41, 4), rtol=0.02)
    row = cmf.required_snr(runs, 0.001).iloc[0]
    assert row.snr_db == pytest.approx(-10 * np.log10(-np.log(0.999)), abs=0.15)
    assert row.snr_db_low < row.snr_db < row.snr_db_high


def test_a_row_and_a_curve_for_each_model(table):
    assert cmf.required_snr(table).nakagami.tolist() == [np.inf, 2, np.inf, 2]
    ax = cmf.plot(table)
    links = ["ideal links", "$q$ = 2"]
    assert labels(ax) == [f"{m}, {q}" for m in ("extended", "successive") for q in links]
    assert (ax.get_yscale(), len(ax.lines), len(ax.collections)) == ("log", 4, 4)
    assert same_color(ax.lines[2].get_color(), plots.COLOURS["successive"])
    expected = table.query("method == 'extended' and nakagami == 2").sort_values("snr_db").outage
    assert np.array_equal(ax.lines[1].get_ydata(), [*expected[:2], np.nan], equal_nan=True)


def test_plot_on_given_axes(table):
    ax = plt.subplots()[1]
    assert cmf.plot(table[:6:2], y="sum_rate", ax=ax) is ax
    assert (ax.get_yscale(), ax.get_legend()) == ("linear", None)


def test_a_curve_with_no_events_says_so(table):
    ax = cmf.plot(table, y="rank_failure")
    ax.figure.canvas.draw()
    assert all(label.endswith("(none seen)") for label in labels(ax))


def test_users_text_separates_curves_and_stays_text():
    both = pd.concat([curve([0.1, 0.01], run=r"$\bad$"), curve([0.2, 0.02], run="_b")])
    ax = cmf.plot(both)
    ax.figure.canvas.draw()
    assert labels(ax) == [r"\$\bad\$", " _b"]
    with pytest.raises(ValueError, match="several results"):
        cmf.plot(both.drop(columns="run"))


def test_export_writes_only_when_asked(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plots.export("unasked", cmf.plot(table), table)
    monkeypatch.setenv("CMFKIT_EXPORT", str(tmp_path))
    plots.export("fig", cmf.plot(table), table)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fig.csv", "fig.pdf", "fig.png"]
    pd.testing.assert_frame_equal(pd.read_csv("fig.csv"), table)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda table: cmf.plot(table, y="rate"), "no column 'rate'"),
        (lambda table: cmf.plot(table[:0]), "no rows"),
        (lambda table: cmf.plot([1]), "DataFrame"),
        (lambda table: cmf.required_snr(table, 0), "between 0 and 1"),
    ],
)
def test_bad_input(table, call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(table)


def test_counted_and_sampled_rows_make_one_curve():
    model = {"users": 2, "antennas": 2}
    parts = cmf.simulate(**model, snr_db=[0, 5], trials=2000), cmf.outage(**model, snr_db=[10, 20])
    (crossing,) = cmf.required_snr(pd.concat(parts), 0.15).snr_db
    assert 5 < crossing < 10


def test_a_numeric_label_separates_curves_but_a_derived_column_does_not():
    first = pd.DataFrame({"snr_db": [0, 10], "outage": [0.1, 0.001], "K": 0})
    table = pd.concat([first, first.assign(snr_db=[5, 15], K=10)])
    table["power"] = 10 ** (table.snr_db / 10)
    assert cmf.required_snr(table).snr_db.tolist() == pytest.approx([5, 10])
    assert cmf.plot(table, style="points").get_legend_handles_labels()[1] == ["K = 0", "K = 10"]


def test_plot_says_what_it_cannot_draw():
    table = cmf.simulate(users=2, antennas=2, snr_db=5, nakagami=[1, 2, None], trials=500)
    with pytest.warns(UserWarning, match="nakagami is inf"):
        cmf.plot(table, x="nakagami")
    with pytest.raises(TypeError, match="one column"):
        cmf.plot(table, y=["outage", "sum_rate"])
