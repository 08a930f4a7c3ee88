"""The CVM equations of an infinite lattice, and following their solutions."""
