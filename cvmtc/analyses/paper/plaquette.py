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
    functions = [{"atanh": np.arctanh}, "math"]
    numerator, _ = plaquette.determinant()
    _, coupling = plaquette.paramagnet()
    determinant = sympy.lambdify(variables, numerator, functions)
    beta = sympy.lambdify(variables, coupling, functions)
    return hypercubic.first_instability(determinant, beta, np.asarray(dims, float))


def closed_form_beta(cluster: str, dim: int, digits: int) -> Decimal:
    """beta_c J to this many digits, from the closed form of `pair` or `plaquette`, for dim > 1."""
    from cvmtc.symbolic import plaquette

    form = plaquette.closed_form(dim) if cluster == "plaquette" else plaquette.bethe_form().at({plaquette.d: dim})
    assert form is not None
    return Decimal(str(form.expression.evalf(digits, maxn=2 * digits + 100)))
