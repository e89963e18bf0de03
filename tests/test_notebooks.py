import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


def outputs(notebook):
    return [[output.output_type for output in cell.get("outputs", ())] for cell in notebook.cells]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_cleanly_and_has_its_outputs_stored(path, tmp_path, request, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    stored, fresh = (nbformat.read(path, as_version=4) for _ in range(2))
    client = NotebookClient(fresh, timeout=180, record_timing=False, coalesce_streams=True)
    client.execute(cwd=str(tmp_path))
    if request.config.getoption("--refresh-notebooks"):
        nbformat.write(stored := fresh, path)
    streams = [out for cell in fresh.cells for out in cell.get("outputs", ()) if "name" in out]
    assert [
        out.text for out in streams if out.name == "stderr" and "font cache" not in out.text
    ] == []
    assert [bool(kinds) for kinds in outputs(stored)] == [
        any(out.get("name") != "stderr" for out in cell.get("outputs", ())) for cell in fresh.cells
    ]
