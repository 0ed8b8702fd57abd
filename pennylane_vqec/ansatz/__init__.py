"""Ansatz templates, and the protocol that any ansatz may follow."""
