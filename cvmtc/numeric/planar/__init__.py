"""The exact critical point of a lattice whose bonds do not cross."""
