"""The words of `--reference`. They stand apart so that the command line can use them without importing numpy."""

KNOWN = "known"
QUICK = "quick"
FULL = "full"
EFFORTS = (KNOWN, QUICK, FULL)
"""Where a reference may come from: published and exact values; also a few seconds of computing; or `extrapolate`."""

COMPUTED = "computed here: "
"""The start of the `reference_source` of a value that is neither published nor exact."""
EXTRAPOLATE = "`cvmtc extrapolate`"
"""How a note names the command `extrapolate`. The command line adds the user's own options to it."""
