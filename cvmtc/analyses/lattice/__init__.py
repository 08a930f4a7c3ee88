"""Any infinite lattice: its critical point, its thermodynamics, its clusters and its true T_c."""
