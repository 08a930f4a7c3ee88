"""Which state a lattice is in: the disordered branch, the ordered ones, and the transition between them."""
