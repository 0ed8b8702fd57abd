"""A best mixture of circuits, by column generation around annealing or the CVaR search.

1. An LP weighs the circuits so far by their means, and its duals are the multipliers. A circuit
   that breaks hard constraints much more often than the best one gets no weight.
2. A round trains a new circuit at those duals, smoothed towards the best duals so far. It aims to
   meet some of the chance constraints and ignores the rest. It anneals where it can, and otherwise
   descends the CVaR, after one round of distribution search.
3. An ansatz with ``prepare`` is set on samples that a round has drawn. With other ansatzes, under
   noise, and without a table in an exact run, the trained circuits are offered too.
4. Where means are not known, some steps after each round sample the circuits that the LP wants.
   Only measured ones get weight, and each counts as two standard errors worse. A sampled run keeps
   about half a per cent of each chance constraint's allowed risk in reserve.
5. It ends after 6 to 12 rounds in a row that found nothing useful.

The final evaluation runs all circuits in one batch, on up to 10,000 shots each and 40,000 in all.
"""
