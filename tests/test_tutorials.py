"""The notebooks run, and their stored copies are fit to read. Their asserts check the results."""

import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIALS = Path(__file__).resolve().parent.parent / "tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """The name of a kernel on this interpreter, which keeps its files out of the user's home."""
    home = tmp_path / "jupyter"
    folder = home / "kernels" / "tutorial"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": "tutorial", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec))
    for name in ("JUPYTER_PATH", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(home))
    # A backend set for headless runs would replace the notebook's own.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return folder.name


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def count_pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def links(text):
    return set(re.findall(r"\]\(([^)]+\.ipynb)\)", text))


def test_the_index_lists_every_notebook():
    assert NOTEBOOKS
    index = (TUTORIALS / "README.md").read_text(encoding="utf-8")
    assert links(index) == {path.name for path in NOTEBOOKS}


@each_notebook
def test_the_stored_copy_is_a_clean_run_with_pictures(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert count_pictures(notebook) > 0
    assert any(re.search(r"^\s*assert ", cell.source, re.MULTILINE) for cell in cells)
    assert not any("execution" in cell.metadata for cell in cells), "timestamps are stored"
    for output in outputs(notebook):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert not re.search(r"site-packages|/tmp/|/home/|/Users/|\r", text)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "markdown"):
        # A link names a file and no heading, so that a renamed heading breaks nothing.
        for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", cell.source):
            assert (TUTORIALS / target).is_file(), target


@each_notebook
@pytest.mark.slow
def test_it_runs_in_an_empty_folder(path, kernel, tmp_path):
    folder = tmp_path / "empty"
    folder.mkdir()
    notebook = nbformat.read(path, as_version=4)
    if any(re.search(r"^import torch$", cell.source, re.M) for cell in code_cells(notebook)):
        pytest.importorskip("torch", reason="`make test-more` runs this notebook")
    stored_pictures = count_pictures(notebook)
    resources = {"metadata": {"path": str(folder)}}
    NotebookClient(notebook, kernel_name=kernel, timeout=300, resources=resources).execute()
    assert count_pictures(notebook) == stored_pictures
    assert not list(folder.iterdir())
