"""The expansion of 1 / (2 d beta_c) in powers of 1/d."""

from __future__ import annotations

from fractions import Fraction

import sympy as sp
from sympy.polys.ring_series import rs_log, rs_series_inversion, rs_trunc

from cvmtc.symbolic.plaquette import ClosedForm, d


def expand(form: ClosedForm, order: int) -> list[Fraction]:
    """The exact coefficients of 1/d^0 to 1/d^order, for powers linear in d and bases that tend to 1."""
    ring, x = sp.ring("x", sp.QQ)
    terms = order + 3
    scaled = ring.zero  # 2 beta / d
    for power, base in form.terms:
        top, bottom = (ring.from_list(sp.Poly(part, d).monic().all_coeffs()[::-1]) for part in sp.fraction(base))
        logarithm = rs_log(top, x, terms) - rs_log(bottom, x, terms)
        scaled += (power.coeff(d, 1) + power.coeff(d, 0) * x) * logarithm
    inverse = rs_series_inversion(rs_trunc(scaled, x, terms).exquo(x**2), x, order + 1)
    coefficients = (inverse.coeff(x**k) for k in range(order + 1))
    return [Fraction(int(value.numerator), int(value.denominator)) for value in coefficients]
