"""What the reports of critical points share: their columns, the formats of their numbers, and their footnotes."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import cvmtc

COLUMNS = (
    "lattice", "dim", "cluster", "beta_c", "t_c", "bethe_beta_c", "reference_beta_c", "relative_error", "transition",
    "wavevector", "status", "phase", "reference_uncertainty", "reference_source", "supercells", "note",
)  # fmt: skip
STYLES = {
    "relative_error": "{:+.2e}".format,
    "participation_ratio": "{:.3g}".format,
    "reference_t_c": "{:.6g}".format,
    "reference_t_c_uncertainty": "{:.2g}".format,
}
LOCALISED_FOOTNOTE = "A participation ratio far below 1 means a localised mode, which marks no bulk transition."
_REFERENCE_COLUMNS = ("reference_t_c", "reference_t_c_uncertainty", "reference_transition")
"""The columns of the true transition that people can see in a list."""
LAST_COLUMNS = (*_REFERENCE_COLUMNS,)
"""The columns after all others, even those that options add. A new column goes at their end, so that none moves."""
DETAILS = ("reference_uncertainty", "reference_source", "supercells", *LAST_COLUMNS)
"""The columns that the table for people leaves out."""


def with_column_after_status(name: str) -> tuple[str, ...]:
    """`COLUMNS`, with one more right after `status`, where scripts expect it."""
    index = COLUMNS.index("status") + 1
    return (*COLUMNS[:index], name, *COLUMNS[index:])


def columns_for(fields: list[float] | None, has_disorder: bool) -> tuple[str, ...]:
    """`COLUMNS`, with those that `--fields` and `--disorder` add."""
    columns = COLUMNS if fields is None else with_column_after_status("field")
    return (*columns, "nishimori_t", "bethe_spin_glass_t") if has_disorder else columns


def title_of(lattice: str, clusters: Collection[str]) -> str:
    """The lattice, and the cluster if all rows have the same."""
    return ", ".join([lattice, *clusters]) if len(clusters) == 1 else lattice


def shown_references(points: list[cvmtc.CriticalPoint]) -> list[str]:
    """The columns of the reference that people see in a list: those in which some row has a value."""
    return [name for name in _REFERENCE_COLUMNS if any(getattr(point, name) for point in points)]


def reference_footnotes(points: list[cvmtc.CriticalPoint]) -> list[str]:
    """The uncertainty and the source of each distinct reference."""
    footnotes = []
    for point in points:
        if point.reference_source:
            margin = f"+- {point.reference_uncertainty:.1g}, " if point.reference_uncertainty else ""
            footnotes.append(f"reference: {margin}{point.reference_source}")
    return list(dict.fromkeys(footnotes))


def searched_footnotes(points: Sequence[cvmtc.CriticalPoint | cvmtc.SweepPoint]) -> list[str]:
    """The footnotes that say which supercells were searched for order."""
    searches = dict.fromkeys(point.supercells for point in points if point.supercells)
    heading = "supercells searched" if len(searches) == 1 else "supercells searched in some rows"
    return [f"{heading}: {search}" for search in searches]
