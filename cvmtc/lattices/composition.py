"""What may be asked at a fixed composition: the fraction of a binary alloy's spins that are up."""

from __future__ import annotations

from collections.abc import Iterable

from cvmtc.errors import InputError, reals
from cvmtc.lattices.net import Net

PUREST = 1e-6
"""The least distance of a composition from 0 or 1, unless it is exactly that: a pure component."""


def check_binary(net: Net) -> None:
    """Refuse a net that is not a binary alloy: one kind of two-state spin on every site, and no disorder."""
    if net.is_potts or net.disorder or len(set(net.spins)) > 1 or net.spins[0].states > 2:
        raise InputError("--composition is for a binary alloy: two states on every site, and no --disorder")


def checked_compositions(compositions: float | Iterable[float]) -> list[float]:
    """Check one composition or several, and return them as a list."""
    values = reals("composition", compositions, 0, 1)
    for x in values:
        if 0 < min(x, 1 - x) < PUREST:
            raise InputError(
                f"the composition {x:.15g} is nearer to {round(x)} than the limit of {PUREST:g}; give {round(x)} for "
                f"the pure component, or a composition at least {PUREST:g} from it"
            )
    return values
