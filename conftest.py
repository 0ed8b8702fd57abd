"""Fixtures shared by the tests and the docstring examples."""

from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

# `make test-more` installs these libraries, and names their tests.
MISSING = [name for name in ("torch", "catalyst", "cirq") if not find_spec(name)]


def pytest_ignore_collect(collection_path):
    return any(name in collection_path.name for name in MISSING) or None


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


@pytest.fixture
def account():
    """Counts all that the test sends to simulators."""
    from pennylane_vqec.backend.account import Account, charged_to

    with charged_to(Account()) as opened:
        yield opened


def _jax_precision(is_double):
    import jax

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", is_double)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.fixture
def doubles():
    yield from _jax_precision(True)


@pytest.fixture
def singles():
    """JAX's default, which importing Catalyst changes."""
    yield from _jax_precision(False)


@pytest.fixture(scope="session")
def instances():
    """The folder of public problem files, which is not part of the project."""
    folder = Path(__file__).resolve().parent.parent / "shared" / "instances"
    if not folder.is_dir():
        pytest.skip("the public instances are not beside this checkout")
    return folder
