"""Fixtures shared by the tests of the readers."""

import pytest

import pennylane_vqec as vqec


@pytest.fixture
def load(tmp_path):
    """Read text or bytes as if they were a file of this name."""

    def load(content, name="model.lp", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return vqec.read(path, **options)

    return load


@pytest.fixture
def refusal(load):
    """The error that reading this content raises."""

    def refusal(content, name="model.lp", **options):
        with pytest.raises(vqec.FormatError) as caught:
            load(content, name, **options)
        assert caught.value.path.endswith(name)
        return caught.value

    return refusal


@pytest.fixture(scope="session")
def describe():
    """A polynomial problem as plain data, for comparing with what is written out."""

    def terms(expression):
        return {
            "*".join(sorted(str(atom.name) for atom in key)): value
            for key, value in expression.terms.items()
            if value
        }

    def describe(problem):
        return {
            "sense": problem.sense,
            "variables": [(v.name, v.lower, v.upper) for v in problem.variables],
            "objective": terms(problem.objective),
            "rows": {
                name: (part.lower, terms(part.body), part.upper)
                for name, constraint in problem.constraints.items()
                for part in constraint.conditions
            },
        }

    return describe
