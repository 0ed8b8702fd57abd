"""``solve``: from its options to a run, and from the trained run to its result.

Imports run down this list:

- api: ``solve`` and ``dry_run``.
- plan, sizing: which circuit and which method run; fitting them to the budget.
- driver: ending a run, and making its result.
- checkpoint, fingerprint: storing a run, and recognising its problem and its ansatz.
- run: the ``ProblemRun`` that the runtime steps.
- results: ``Result``, the final evaluation, printing and earlier stored forms.
"""
