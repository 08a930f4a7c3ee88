"""The derivation of the plaquette's critical point, step by step."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from cvmtc.analyses.lattice.critical import critical
from cvmtc.analyses.paper.series import kept_fraction
from cvmtc.errors import whole
from cvmtc.lattices.hypercubic import MAX_DIM


@dataclass(frozen=True, kw_only=True)
class DerivationStep:
    """One equation of the derivation. `step` is the sentence that introduces it."""

    step: str
    expression: str
    """An equation in plain text, with sympy's syntax on either side."""
    latex: str = field(repr=False)
    equation: Any = field(repr=False)
    """The equation as a sympy object."""


def derive(dim: int | None = None, *, disorder: str | None = None) -> list[DerivationStep]:
    """From the paper's traces to beta_c, for a symbolic dimension d or a given one; or with `diluted:P`."""
    dim = None if dim is None else whole("the dimension", dim, 1, MAX_DIM)

    import sympy as sp

    from cvmtc.symbolic import dilution, steps

    kept = Fraction(1) if disorder is None else kept_fraction(disorder)
    if kept == 1:
        equations = steps.steps(dim)
    else:
        beta_c = None if dim is None else critical(dim=dim, disorder=disorder).beta_c
        equations = dilution.steps(kept, dim, beta_c)
    return [
        DerivationStep(
            step=name,
            expression=f"{left} = {right}".replace("\n", ""),
            latex=f"{sp.latex(left)} = {sp.latex(right, ln_notation=True)}".replace("operatorname", "mathrm"),
            equation=sp.Eq(left, right, evaluate=False),
        )
        for name, left, right in equations
    ]
