"""``minimize``: a user's own QNode or function as a run, and its result.

Imports run down this list:

- api, checkpoint, driver: ``minimize``; its file; closing and measuring the best start.
- plan, spending, run: a run's rule, its shots and its starts.
- result, verdict: ``Minimum``, and whether each row is met.
- exact, noisy, trainer, folding, differences: what a step does around the rule.
- qnode_source, conservation, tapes, observables: a QNode as a ``Linearization``.
- function_source, source, rows: any other function as the same; the user's limits as rows.
"""
