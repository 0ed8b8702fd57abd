"""Tables, printed as Markdown row by row and kept as CSV files in ``results/``."""

import argparse
import csv
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import date
from pathlib import Path

RESULTS = Path(__file__).with_name("results")
_tables = []


def _print(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*titles):
    print()
    _print(titles)
    _print(["---"] * len(titles))
    _tables.append([titles])


def row(*cells):
    _print(cells)
    _tables[-1].append(cells)


def _write(name, rows):
    with (RESULTS / f"{name}.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)


def _commit():
    command = "git", "describe", "--always", "--exclude=*"
    return subprocess.run(command, cwd=RESULTS, capture_output=True, text=True).stdout.strip()


@contextmanager
def recorded(section=None):
    """Keep the tables of a block that finishes, and note in ``runs.csv`` how they were made."""
    script = Path(sys.argv[0])
    name = "-".join(filter(None, (script.stem, section)))
    RESULTS.mkdir(exist_ok=True)
    _tables.clear()
    commit, began = _commit(), time.perf_counter()
    yield
    for k, table in enumerate(_tables, 1):
        _write(f"{name}-{k}" if k > 1 else name, table)
    index = RESULTS / "runs.csv"
    runs = list(csv.reader(index.read_text().splitlines()))[1:] if index.exists() else []
    command, minutes = " ".join([script.name, *sys.argv[1:]]), (time.perf_counter() - began) / 60
    runs = [run for run in runs if run[0] != name]
    runs.append([name, command, commit, date.today(), f"{minutes:.1f}"])
    _write("runs", [["tables", "command", "commit", "date", "minutes"], *sorted(runs)])


def section_parser(description, sections):
    """A command line that takes the names of some of these functions, and by default all."""
    by_name = {section.__name__: section for section in sections}

    def named(name):
        if name not in by_name:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(by_name)}")
        return by_name[name]

    parser = argparse.ArgumentParser(description=description)
    hint = f"any of {', '.join(by_name)} (default: all)"
    parser.add_argument("sections", nargs="*", type=named, default=sections, help=hint)
    return parser


def run_sections(sections, *arguments):
    for section in sections:
        print(f"\n## {section.__name__}: {section.__doc__}")
        with recorded(section.__name__):
            section(*arguments)
