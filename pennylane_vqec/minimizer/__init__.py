"""``minimize``: a driver around the update rules, for a user's own QNode or function.

Imports run down this list:

- api, finish: ``minimize``; choosing the best start, closing on its constraints, measuring it.
- plan, spending, restarts, run: the rule, the shots and the starts of a run, and its checkpoint.
- result, verdict: ``Minimum``, and whether each row is met.
- exact, noisy, trainer, folding, weights: what a step does around the rule.
- qnode_source, tapes, observables, source: a QNode, or any function, as values and a Jacobian.
- rows, parameters: the user's limits as rows, and their parameters as a vector in a box.
"""

from .api import minimize
from .result import Minimum
from .rows import eigenvalue

__all__ = ["Minimum", "eigenvalue", "minimize"]
