"""Rewriting a program with fewer variables."""
