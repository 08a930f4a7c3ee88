"""Finite models, with a module for each format. `formats` picks among them, and `read` is the way in.

A reader of couplings turns a `Source` into a `Listing`, which `listing.build` makes a `Model`. The readers of tables of
weights share `weights`. An edge list goes through `table` and `headers`; a matrix in a text file through `sheets`,
`matrix_layouts` and `matrix_text`.
"""
