"""The paper's route to beta_c J on the hypercubic lattice: the derived determinant, and its closed forms."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric import hypercubic


def plaquette_beta(dims: Sequence[int] | Array) -> Array:
    """The plaquette's beta_c J in each dimension: the first zero, on cooling, of the stability determinant."""
    import sympy

    from cvmtc.symbolic import plaquette

    variables = (plaquette.t, plaquette.d)
    modules = [{"atanh": np.arctanh}, "math"]
    numerator, _ = plaquette.determinant()
    _, beta_j = plaquette.paramagnet()
    determinant = sympy.lambdify(variables, numerator, modules)
    beta = sympy.lambdify(variables, beta_j, modules)
    return hypercubic.first_instability(determinant, beta, np.asarray(dims, float))


def closed_form_beta(cluster: str, dim: int, digits: int) -> Decimal:
    """beta_c J to this many digits, from the closed form of `pair` or `plaquette`, for dim > 1."""
    from cvmtc.symbolic import plaquette

    form = plaquette.closed_form(dim) if cluster == "plaquette" else plaquette.bethe_form().at({plaquette.d: dim})
    assert form is not None
    working_digits = 2 * digits + 100  # the terms of a closed form cancel, the more so the higher the dimension
    return Decimal(str(form.expression.evalf(digits, maxn=working_digits)))
