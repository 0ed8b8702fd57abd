"""Polynomials in the variables, their layout on wires, and how precise they are."""
