"""Derivations in sympy, for the plaquette on the hypercubic lattice."""
