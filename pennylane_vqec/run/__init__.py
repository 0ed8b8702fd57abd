"""The driver of ``solve`` and ``minimize``: steps within budgets, on executors, with checkpoints.

Runs repeat because a start is an immutable value, and a step is a function from one to the next.
Its random numbers come from the seed, the start's number and the step's number, so no generator
state is stored. Annealing draws from one stream, at the position that its shots so far give. The
schedules of ``solve`` never read ``max_iterations``; with noise, those of ``minimize`` are fitted
to it and to the budget. BLAS is held to one thread, because threaded sums round differently. So
serial runs, executors and runs resumed with the same limits agree bit for bit on one machine.
"""
