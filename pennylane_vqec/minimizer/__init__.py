"""``minimize``: a driver around the update rules, for a user's own QNode or function.

Imports run down this list:

- api, finish: ``minimize``; choosing the best start, closing on its constraints, measuring it.
- checkpoint, plan, spending, restarts, run: a run's file, its rule, its shots and its starts.
- result, verdict: ``Minimum``, and whether each row is met.
- exact, noisy, trainer, folding, weights, differences: what a step does around the rule.
- qnode_source, conservation, tapes, observables: a QNode as values and a Jacobian.
- function_source, source: any other function as the same, and what the two share.
- rows: the user's limits as rows.
"""
