"""The true transition of a lattice, with an uncertainty. Nothing here reads a reference value.

`extrapolation.py` picks among four routes, each in a module `by_NAME.py`, whose interface is in `request.py`. Those
modules are quick to import, and say when their route applies. The work is done in `series_expansion.py`,
`transfer_matrix.py` and the solvers of `numeric`. A simulation's batches are run by `batch_runs.py`, and stored by
`samples_file.py`. An alloy of a fixed composition has a route of its own, `by_alloy_simulation.py`.
"""
