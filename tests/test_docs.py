"""Every example in the README and the manual runs, and the manual covers the public names."""

import csv
import inspect
import re
import shlex
import shutil
from importlib.metadata import version
from pathlib import Path

import pytest

import pennylane_vqec as vqec
from pennylane_vqec.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [
    (module, name)
    for module in (vqec, vqec.problems, vqec.analysis, vqec.jax)
    for name in module.__all__
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for library in re.findall(r"^import (torch|catalyst)$", text, re.M):
        pytest.importorskip(library, reason="`make test-more` runs this page")
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", text):
        assert (page.parent / target).exists(), target
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"^```(python|sh|output)\n(.*?)^```", text, re.M | re.S):
        printed = capsys.readouterr().out
        if language == "output":
            assert printed == code
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        for command in re.findall(r"^vqec (.*)", code, re.M) if language == "sh" else ():
            assert main(shlex.split(command, comments=True)) == 0, command


@pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_a_public_name_has_an_example_and_is_in_the_reference(module, name):
    value = getattr(module, name)
    assert inspect.ismodule(value) or ">>>" in value.__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))


def test_the_site_has_every_public_name_of_the_top_level():
    pages = "".join(path.read_text() for path in (ROOT / "docs" / "reference").glob("*.rst"))
    documented = re.findall(r"^\.\. auto\w+:: (?:pennylane_vqec\.)?(\w+)$", pages, re.M)
    assert sorted(documented) == sorted(vqec.__all__)


def test_the_citation_names_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {version('pennylane-vqec')}\n" in citation


@pytest.mark.parametrize("name", ["benchmarks.md", "reproduction.md"])
def test_a_table_of_figures_is_in_the_data_files_that_its_section_links(name):
    sections = re.split(r"^#+ ", (ROOT / "docs" / name).read_text(encoding="utf-8"), flags=re.M)
    checked = 0
    for section in sections:
        files = re.findall(r"\]\(\.\./(benchmarks/results/[^)]+)\)", section)
        lines = [line for file in files for line in (ROOT / file).read_text("utf-8").splitlines()]
        measured = {cell for line in csv.reader(lines) for cell in line}
        measured |= {cell.strip("()") for cell in measured}
        for body in re.findall(r"^\| --- .*\n((?:\|.*\n)+)", section, re.M) if files else ():
            cells = [cell.strip() for line in body.splitlines() for cell in line.split("|")[2:]]
            figures = {cell for cell in cells if cell[:1].isdigit()}
            assert figures <= measured, section.partition("\n")[0]
            checked += len(figures)
    assert checked
