"""Random models, each built twice: with the package, and as plain Python or for SCIP."""

import itertools
import operator
from types import SimpleNamespace

import numpy as np

import pennylane_vqec as vqec

COLOURS = ["red", "green", "blue"]
RELATIONS = [operator.le, operator.ge, operator.eq, operator.ne]


class Logical:
    """Expressions and constraints come as pairs: the package's, and a function of an assignment."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.domains = {"x[a]": (0, 1), "x[b]": (0, 1), "s[0]": (-1, 1), "k": range(-1, 3)}
        self.domains |= {"c": COLOURS, "d": COLOURS[1:]}
        self.x, self.s = vqec.binaries("x", ["a", "b"]), vqec.spins("s", 1)
        self.k = vqec.integer("k", -1, 2)
        self.c, self.d = vqec.choice("c", COLOURS), vqec.choice("d", COLOURS[1:])
        self.variables = [self.x, self.s, self.k, self.c, self.d]
        # Quarters are exact in floats, so plain Python is a fair judge of ties.
        self.unit = self.rng.choice([1, 0.25])

    def assignments(self):
        values = itertools.product(*self.domains.values())
        return [dict(zip(self.domains, each, strict=True)) for each in values]

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def number(self):
        return self.unit * int(self.rng.integers(-4, 5))

    def bit(self):
        label, colour = self.pick("ab"), self.pick(COLOURS)
        return self.pick(
            [
                (self.x[label], lambda a: a[f"x[{label}]"]),
                (1 - self.x[label], lambda a: 1 - a[f"x[{label}]"]),
                (self.c[colour], lambda a: a["c"] == colour),
                (self.d["blue"] * self.x["a"], lambda a: a["d"] == "blue" and a["x[a]"]),
            ]
        )

    def leaf(self):
        table = {k: self.number() for k in [*COLOURS, -1, 0, 1, 2]}
        grid = self.rng.integers(-3, 4, (3, 4))
        return self.pick(
            [
                self.bit(),
                (self.s[0], lambda a: a["s[0]"]),
                (self.k, lambda a: a["k"]),
                (vqec.lookup(table, self.k), lambda a: table[a["k"]]),
                (vqec.lookup(table, self.s[0]), lambda a: table[a["s[0]"]]),
                (vqec.lookup(table, self.c), lambda a: table[a["c"]]),
                (
                    vqec.lookup(grid, self.c, self.k + 1),
                    lambda a: grid[COLOURS.index(a["c"]), a["k"] + 1],
                ),
            ]
        )

    def expression(self, depth=2):
        if not depth:
            return self.leaf()
        (e, f), (g, h), w = self.expression(depth - 1), self.expression(depth - 1), self.number()
        bit, is_on = self.bit()
        return self.pick(
            [
                lambda: (e + w * g, lambda a: f(a) + w * h(a)),
                lambda: (bit * e - g, lambda a: is_on(a) * f(a) - h(a)),
                lambda: (abs(e - g + w), lambda a: abs(f(a) - h(a) + w)),
                lambda: (vqec.maximum(e, g, w), lambda a: max(f(a), h(a), w)),
                lambda: (vqec.minimum([e, w * g]), lambda a: min(f(a), w * h(a))),
            ]
        )()

    def comparison(self):
        (e, f), relation, w = self.expression(1), self.pick(RELATIONS), self.number()
        same, colour = self.pick(RELATIONS[2:]), self.pick(COLOURS)
        return self.pick(
            [
                *[(relation(e, w), lambda a: relation(f(a), w))] * 3,
                (e.between(w - 2, w + 1), lambda a: w - 2 <= f(a) <= w + 1),
                (same(self.c, self.d), lambda a: same(a["c"], a["d"])),
                (same(self.c, colour), lambda a: same(a["c"], colour)),
            ]
        )

    def constraint(self):
        if self.rng.random() < 0.4:
            return self.comparison()
        (p, holds), (q, follows) = (self.pick([self.bit, self.comparison])() for _ in range(2))
        return p.implies(q), lambda a: not holds(a) or bool(follows(a))

    def problem(self):
        """With its objective and its constraints as functions."""
        (objective, value), rules = self.expression(), [self.constraint() for _ in range(2)]
        problem = vqec.Problem(
            minimize=objective, subject_to=[rule for rule, _ in rules], variables=self.variables
        )
        return problem, value, lambda a: all(holds(a) for _, holds in rules)


def mixed_model(seed, maker):
    """A sense, an objective and constraints, from ``maker``'s variables and implications."""
    rng = np.random.default_rng(seed)
    scale = rng.choice([1, 1, 0.1, 37.5])
    x = [maker.integer(f"x{k}", 0, 1) for k in range(3)] + [maker.integer("k", -1, 2)]
    ends = [(0, None), (0, 6), (-3, 4), (-2, 5), (1, 8), (None, 3), (None, None)]
    p = [maker.continuous(f"p{k}", *ends[rng.integers(7)]) for k in range(rng.integers(1, 5))]

    def some(variables, share):
        weights = scale * rng.choice([-3, -2, -1, 1, 2, 3], len(variables))
        chosen = rng.random(len(variables)) < share
        chosen[rng.integers(len(variables))] = True
        return sum(float(w) * v for w, v, c in zip(weights, variables, chosen, strict=True) if c)

    rules, density = [], rng.choice([0, 0.4])
    for _ in range(rng.integers(1, 5)):
        body, bound = some(x, 0.4) + some(p, density), float(scale * rng.integers(-3, 5))
        kind = rng.integers(6)
        if kind == 0:
            rules.append(body == bound)
        elif kind == 1:
            rules.append(maker.between(body, bound - 2 * scale, bound + scale))
        elif kind == 2:
            rules.append(maker.implies(x[rng.integers(3)], body <= bound))
        else:
            rules.append(body <= bound if kind % 2 else body >= bound)
    return rng.choice(["minimize", "maximize"]), some(x, 0.7) + some(p, 0.5), rules, [*x, *p]


OURS = SimpleNamespace(
    integer=vqec.integer,
    continuous=vqec.continuous,
    between=vqec.Expression.between,
    implies=vqec.Expression.implies,
)


def mixed_problem(seed):
    sense, objective, rules, variables = mixed_model(seed, OURS)
    return vqec.Problem(**{sense: objective}, subject_to=rules, variables=variables)


def scip_optimum(seed, fixed=None):
    """SCIP's status and objective for the same model, maybe with some variables fixed."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    maker = SimpleNamespace(
        integer=lambda name, lb, ub: model.addVar(name, "B" if lb == 0 else "I", lb, ub),
        continuous=lambda name, lb, ub: model.addVar(name, "C", lb, ub),
        between=lambda body, lower, upper: float(lower) <= (body <= upper),
        implies=lambda bit, rule: (bit, rule),
    )
    sense, objective, rules, variables = mixed_model(seed, maker)
    for rule in rules:
        model.addConsIndicator(*rule[::-1]) if isinstance(rule, tuple) else model.addCons(rule)
    for variable in variables:
        if variable.name in (fixed or {}):
            model.addCons(variable == fixed[variable.name])
    model.setObjective(objective, sense)
    model.optimize()
    return model.getStatus(), model.getObjVal() if model.getStatus() == "optimal" else None
