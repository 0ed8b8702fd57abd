"""Each converted model is compared, point by point, with its own library's evaluation."""

import itertools

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import pennylane_vqec as vqec

dimod = pytest.importorskip("dimod")
Model = pytest.importorskip("docplex.mp.model").Model
QuadraticProgram = pytest.importorskip("qiskit_optimization").QuadraticProgram


def points(problem):
    names = [v.name for v in problem.variables]
    for values in itertools.product(*(range(v.lower, v.upper + 1) for v in problem.variables)):
        yield dict(zip(names, values, strict=True))


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
def test_dimod_bqm(vartype):
    labels = ["b", ("a", 1), 7, frozenset("z")]
    model = dimod.generators.gnp_random_bqm(labels, 0.8, vartype, random_state=0)
    model.add_variable("unused")
    problem = vqec.convert(model, spins=False)
    assert [v.name for v in problem.variables] == list(model.variables)
    for point in points(problem):
        sample = {name: 2 * x - 1 if vartype == "SPIN" else x for name, x in point.items()}
        assert problem.evaluate(point) == pytest.approx(model.energy(sample))


def test_dimod_cqm_directly_and_through_its_lp_file(load):
    a, b, s = dimod.Binary("a"), dimod.Binary("b"), dimod.Spin("s")
    k, j = dimod.Integer("k", lower_bound=-1, upper_bound=2), dimod.Integer("j")
    model = dimod.CQM()
    model.set_objective(a * k - k * k + 2 * s * a + 3)
    model.add_discrete(a + b == 1, label="one")
    model.add_constraint(s * k + a + 1 >= 1, label="mixed")
    model.add_constraint(j + a <= 2, label="bounds_j")
    problem = vqec.convert(model, spins=False)
    assert list(problem.constraints) == ["one", "mixed", "bounds_j"]
    saved = load(dimod.lp.dumps(model.spin_to_binary(inplace=False)))
    for point in points(problem):
        sample = point | {"s": 2 * point["s"] - 1}
        assert problem.evaluate(point) == saved.evaluate(point) == model.objective.energy(sample)
        assert (
            problem.is_feasible(point) == saved.is_feasible(point) == model.check_feasible(sample)
        )


def test_dimod_refusals():
    model = dimod.CQM()
    model.add_constraint(dimod.Binary("a") <= 0, label="wish", weight=2.0)
    for source, cause in [
        (model, "Soft constraints .'wish'"),
        (dimod.Real("r", upper_bound=1), "'r' is continuous"),
        (dimod.Integer("k"), "'k' is unbounded"),
        (dimod.BQM({"a": np.nan}, {}, 0, "BINARY"), "NaN"),
    ]:
        with pytest.raises(vqec.FormatError, match=cause):
            vqec.convert(source)


def test_qiskit():
    program = QuadraticProgram("demo")
    program.binary_var("x")
    program.integer_var(-2, 3, "k")
    program.binary_var("y")
    program.maximize(4, {"x": 1.5}, [[1, 2, 0], [-0.5, 3, 0], [0, 1, 0]])
    program.linear_constraint({"x": 1, "k": 1}, "<=", 2, "limit")
    program.quadratic_constraint({"y": 1}, {("k", "x"): 2}, ">=", -1)
    problem = vqec.convert(program)
    assert (problem.sense, problem.name, problem.n_constraints) == ("max", "demo", 2)
    for point in points(problem):
        assert problem.evaluate(point) == program.objective.evaluate(point)
        assert problem.is_feasible(point) == program.is_feasible(list(point.values()))
    program.continuous_var(0, 1, "z")
    program.maximize(0, {"z": 2, "k": 1})
    assert vqec.solve_exactly(vqec.convert(program)).assignment["z"] == 1


def docplex_model():
    model = Model()
    return model, model.binary_var("x"), model.binary_var("y"), model.integer_var(-1, 3, "k")


def test_docplex_directly_and_through_its_lp_file(load):
    model, x, y, k = docplex_model()
    model.maximize(x * k - 2 * k**2 + y + 3)
    model.add_range(1, x + k + 1, 3)
    model.add(x * k + 1 >= y * k)
    model.add_lazy_constraint(x <= y)
    for problem in (vqec.convert(model), load(model.export_as_lp_string())):
        assert (problem.sense, problem.n_variables, problem.n_constraints) == ("max", 3, 3)
        for point in points(problem):
            a, b, c = point["x"], point["y"], point["k"]
            assert problem.evaluate(point) == a * c - 2 * c**2 + b + 3
            assert problem.is_feasible(point) == (0 <= a + c <= 2 and a * c + 1 >= b * c and a <= b)


def test_docplex_logic_brings_its_own_rows():
    model, x, y, _ = docplex_model()
    model.maximize(model.logical_and(x, y))
    model.add(model.logical_or(x, y))
    problem = vqec.convert(model)
    found = {
        (p["x"], p["y"], problem.evaluate(p)) for p in points(problem) if problem.is_feasible(p)
    }
    assert found == {(0, 1, 0), (1, 0, 0), (1, 1, 1)}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m, x, y, k: m.add_equivalence(x, k <= 1), "Equivalence"),
        (lambda m, x, y, k: m.add(k != 2), "NotEqual"),
        (lambda m, x, y, k: m.semiinteger_var(2, 4), "Semi-continuous"),
        (lambda m, x, y, k: m.minimize(m.piecewise(0, [(0, 0), (1, 2)], 1)(k)), "Pwl"),
        (lambda m, x, y, k: m.minimize_static_lex([x, k]), "Several objectives"),
    ],
)
def test_docplex_features_are_never_dropped(change, cause):
    model, *variables = docplex_model()
    change(model, *variables)
    with pytest.raises(vqec.FormatError, match=cause):
        vqec.convert(model)


def test_docplex_indicators_and_sets():
    model, x, y, k = docplex_model()
    model.add_indicator(x, k <= 1, active_value=0)
    model.add_sos1([y, k])
    problem = vqec.convert(model)
    for p in points(problem):
        assert problem.is_feasible(p) == ((p["x"] or p["k"] <= 1) and not p["y"] * p["k"])


@pytest.mark.parametrize("term", ["max", "min", "abs"])
def test_docplex_terms_bring_their_own_rows(term):
    model, x, _, k = docplex_model()
    made = {"max": model.max, "min": model.min, "abs": lambda a, b: model.abs(a - b)}[term]
    model.maximize(made(2 * x, k) - 1.5 * k)
    python = {"max": max, "min": min, "abs": lambda a, b: abs(a - b)}[term]
    best = max(python(2 * a, b) - 1.5 * b for a in (0, 1) for b in range(-1, 4))
    assert vqec.solve_exactly(vqec.convert(model)).objective == pytest.approx(best)


@pytest.mark.parametrize("kind", [dimod.DQM, dimod.CaseLabelDQM])
def test_a_discrete_model_of_dimod_keeps_its_cases(kind):
    model, rng = kind(), np.random.default_rng(0)
    cases = {"u": range(3), "v": range(2)} if kind is dimod.DQM else {"u": "abc", "v": "xy"}
    for name, own in cases.items():
        if kind is dimod.DQM:
            model.add_variable(len(own), name)
        else:
            model.add_variable(list(own), name, shared_labels=True)
    linear = {(name, case): rng.normal() for name, own in cases.items() for case in own}
    pairs = {pair: rng.normal() for pair in itertools.product(*cases.values())}
    for (name, case), bias in linear.items():
        model.set_linear_case(name, case, bias)
    for (u, v), bias in pairs.items():
        model.set_quadratic_case("u", u, "v", v, bias)
    model.offset = 2.5
    problem = vqec.convert(model)
    for (u, v), bias in pairs.items():
        energy = 2.5 + bias + linear["u", u] + linear["v", v]
        assert problem.evaluate({"u": u, "v": v}) == pytest.approx(energy)


@pytest.mark.parametrize(("vartype", "values"), [("BINARY", (0, 1)), ("SPIN", (-1, 1))])
def test_a_polynomial_of_dimod(vartype, values):
    model = dimod.BinaryPolynomial({"cab": 2.0, "ab": -1.0, "c": 0.5, "": 3.0}, vartype)
    problem = vqec.convert(model, spins=True)
    assert [variable.name for variable in problem.variables] == ["a", "b", "c"]
    for point in itertools.product(values, repeat=3):
        sample = dict(zip("abc", point, strict=True))
        assert problem.evaluate(sample) == model.energy(sample)


def test_a_sparse_pauli_operator_keeps_its_bit_order():
    from qiskit.quantum_info import SparsePauliOp

    operator = SparsePauliOp(["IIIZ", "IZZI", "IIIZ", "IIII"], [2, -1.5, 0.25, 4])
    problem = vqec.convert(operator)
    for index, value in enumerate(operator.to_matrix().diagonal().real):
        # Qiskit's qubit 0 is the least significant bit of an index.
        assert problem.evaluate({k: index >> k & 1 for k in range(4)}) == value
    with pytest.raises(ValueError, match="not diagonal"):
        vqec.diagonal(SparsePauliOp("XZ"))


def test_other_objects_are_named():
    with pytest.raises(TypeError, match="got dict"):
        vqec.convert({})


@pytest.mark.parametrize(
    ("name", "options"),
    [("maxcut", {})]
    + [
        (name, {"constrained": constrained})
        for name in ("max_independent_set", "min_vertex_cover", "max_clique")
        for constrained in (True, False)
    ],
)
def test_qaoa_cost_operators(name, options):
    cost, _ = getattr(qml.qaoa, name)(nx.Graph([("a", "b"), ("b", "c"), ("c", "d")]), **options)
    problem = vqec.Problem(minimize=vqec.diagonal(cost))
    expected = qml.matrix(cost, wire_order=[v.name for v in problem.variables]).diagonal().real
    assert [problem.evaluate(point) for point in points(problem)] == pytest.approx(expected)
