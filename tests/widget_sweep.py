"""Moves every control of every widget. It runs in each notebook's kernel, after the last cell."""


def sweep(explorer):
    import itertools

    from matplotlib import pyplot

    figures, parts, first = pyplot.get_fignums(), explorer.children, bytes(explorer.image.value)
    controls = list(explorer.controls.values())
    starts = [control.value for control in controls]
    ends = [c.options if hasattr(c, "options") else (c.min, c.max) for c in controls]

    def move(control, value):
        control.value = value
        assert not explorer.error.value, f"{control.description} = {value}: {explorer.error.value}"
        return bytes(explorer.image.value)

    for control, start, values in zip(controls, starts, ends, strict=True):
        pictures = {move(control, value) for value in (*values, start)}
        assert len(pictures) > 1, f"{control.description} changes nothing"
    for corner in 0, -1:
        for control, values in zip(controls, ends, strict=True):
            move(control, values[corner])
    list(itertools.starmap(move, zip(controls, starts, strict=True)))
    assert bytes(explorer.image.value) == first, "a later cell changed what the widget draws"
    assert (pyplot.get_fignums(), explorer.children) == (figures, parts), "figures piled up"


def sweep_all():
    import gc

    from cmfkit.widgets import _Explorer

    explorers = [item for item in gc.get_objects() if type(item) is _Explorer]
    assert explorers, "the notebook has no widget"
    for explorer in explorers:
        sweep(explorer)
