import pytest
from matplotlib import pyplot as plt
from widget_sweep import sweep

widgets = pytest.importorskip("cmfkit.widgets")


def explorer(draw):
    return widgets._Explorer(draw, {"x": widgets.slider("x", 0, 40, start=1)})


def line(figure, x):
    figure.set_size_inches(1, 1)
    figure.text(0, 0, x)


def test_one_figure_after_30_moves():
    shown, pictures = explorer(line), set()
    for x in range(2, 32):
        shown.controls["x"].value = x
        pictures.add(bytes(shown.image.value))
    assert (len(pictures), len(shown.children), plt.get_fignums()) == (30, 3, [])


def test_the_sweep_catches_a_failure_at_one_end():
    with pytest.raises(AssertionError, match="x = 0: ZeroDivisionError"):
        sweep(explorer(lambda figure, x: line(figure, 1 / x)))


def test_the_sweep_catches_a_rebound_name():
    scale = 1
    shown = explorer(lambda figure, x: line(figure, scale * x))
    scale = 2
    with pytest.raises(AssertionError, match="a later cell"):
        sweep(shown)
