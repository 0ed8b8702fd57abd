"""Observables into bases, samples into values, and gradients by parameter shift."""
