"""Fixtures shared by the tests and the docstring examples."""

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The slow end-to-end tests go first, so that no worker runs one alone at the end."""
    slow = {"test_tutorials.py", "test_cli.py", "test_docs.py"}
    items.sort(key=lambda item: item.path.name not in slow)


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    import numpy as np
    import pennylane as qml

    import pennylane_vqec as vqec

    doctest_namespace.update(np=np, qml=qml, vqec=vqec)


@pytest.fixture(scope="session")
def instances():
    """The folder of public problem files, which is not part of the project."""
    folder = Path(__file__).resolve().parent.parent / "shared" / "instances"
    if not folder.is_dir():
        pytest.skip("the public instances are not beside this checkout")
    return folder
