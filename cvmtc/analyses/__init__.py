"""The public jobs: critical points, tables, sweeps, instances, extrapolation and ensembles."""
