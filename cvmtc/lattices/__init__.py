"""Periodic lattices: geometry, couplings, symmetry and lattice files."""
