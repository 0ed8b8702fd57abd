"""The training loop, its starts, budgets and checkpoints, and its result.

Imports run down this list:

- api: ``solve`` and ``dry_run``.
- plan, finish, forecast: which method runs; ending a run; costing it.
- sizing, evaluate: fitting a method to the budget; the final evaluation.
- checkpoint, run: the ``ProblemRun`` that the runtime steps, and storing it.
- results: ``Result``, verdicts, printing and the stored form.
- methods: the algorithms. Their constants are fields, so a benchmark's variant is a
  ``dataclasses.replace``.
"""
