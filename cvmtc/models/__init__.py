"""Finite instances: the model, its file formats, and random samples of a lattice."""
