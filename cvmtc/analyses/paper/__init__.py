"""The paper's results on the hypercubic lattice: its table, its series in 1/d and its derivation."""
