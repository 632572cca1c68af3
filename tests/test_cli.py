import nbformat
import pytest
from jupyterlab.labapp import LabApp

from cmfkit import cli


def test_lab_copies_but_never_over_a_file(tmp_path, monkeypatch):
    launches = []
    monkeypatch.setattr(LabApp, "launch_instance", launches.append)
    (tmp_path / "01_system_model.ipynb").write_text("my notes")
    cli.main(["lab", str(tmp_path), "--port", "9999"])
    assert (tmp_path / "01_system_model.ipynb").read_text() == "my notes"
    assert len(list(tmp_path.glob("*.ipynb"))) == len(cli._notebooks()) >= 13
    assert "--LabApp.default_url=/lab/tree/00_start_here.ipynb" in launches[0]
    assert launches[0][-2:] == ["--port", "9999"]


@pytest.mark.parametrize("command", ["lab", "reproduce"])
def test_errors_name_their_cause(command, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="is a file"):
        cli.main([command, str(tmp_path / "file")])
    monkeypatch.setattr(cli, "find_spec", lambda name: None)
    with pytest.raises(SystemExit, match=r"pip install \".\[notebooks\]\""):
        cli.main([command, str(tmp_path / "new")])
    assert not (tmp_path / "new").exists()


def test_reproduce_exports_and_reports_a_failure(tmp_path, monkeypatch, capsys):
    export = "import pandas, cmfkit; cmfkit.plots.export('t', table=pandas.DataFrame({'x': [1]}))"
    cells = [nbformat.v4.new_code_cell(code) for code in (export, "assert 1 == 2, 'moved'")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "01_a.ipynb")
    monkeypatch.setattr(cli, "_notebooks", lambda: [tmp_path / "01_a.ipynb"])
    with pytest.raises(SystemExit, match=r"(?s)01_a\.ipynb failed.*moved"):
        cli.main(["reproduce", str(tmp_path / "out")])
    assert (tmp_path / "out" / "t.csv").read_text().split() == ["x", "1"]
    assert "[1/1] 01_a" in capsys.readouterr().out
