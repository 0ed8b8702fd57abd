"""``vqec.mps``: an exact simulator for the two-local ansatz."""
