"""Update rules as pure functions over a small state, and the optimizers around them.

Nothing is imported here, so that the rules can be used without importing PennyLane.
"""
