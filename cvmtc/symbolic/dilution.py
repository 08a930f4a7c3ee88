"""The plaquette with a fraction P of its bonds kept, in d dimensions.

Each quantity has a value for a bond that is missing (index 0) and for one that is present (index 1). With n = 2 (d - 1)
plaquettes on a link, tanh of a bond's coupling is t in a plaquette and C in a link, and

    n atanh t_w - (n - 1) atanh C_w = w beta J.

For w = 0 that ties t_0 to t_1 by a polynomial whose degree grows with d. So the equations close, but have no root in
closed form as those of the clean lattice do. In powers of 1/d they are solved exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import sympy as sp
from sympy.polys.ring_series import rs_atanh, rs_mul, rs_series_inversion, rs_tanh, rs_trunc

from cvmtc.symbolic.plaquette import J, beta, d
from cvmtc.symbolic.series import as_expression, coefficients_of
from cvmtc.symbolic.steps import BETA_C_J, SHOWN_ORDER, Step

Value = Any
"""A sympy expression, or a truncated power series."""
Divide = Callable[[Value, Value], Value]
"""A function that divides one `Value` by another."""


def plaquette_averages(t: Sequence[Value], P: Value, divide: Divide) -> tuple[list[Value], list[list[Value]]]:
    """Averages over the other three bonds of a plaquette whose first, from spin 1 to 2, is of kind w.

    C[w] is <s1 s2>. M[w][v] is the response of s1 to a field on both ends of every bond of kind v.
    """
    C, M = [0, 0], [[0, 0], [0, 0]]
    for kinds in product((0, 1), repeat=4):
        a, b, c, e = (t[kind] for kind in kinds)
        chance = math.prod(P if kind else 1 - P for kind in kinds[1:])
        loop = 1 + a * b * c * e
        # <s1 s_i> for each corner i: the two ways round the loop, over its partition function.
        with_spin = [1, *(divide(paths, loop) for paths in (a + b * c * e, a * b + c * e, e + a * b * c))]
        C[kinds[0]] += chance * with_spin[1]
        for bond, kind in enumerate(kinds):
            M[kinds[0]][kind] += chance * (with_spin[bond] + with_spin[(bond + 1) % 4])
    return C, M


def stability(
    C: Sequence[Value], M: Sequence[Sequence[Value]], P: Value, x: Value, divide: Divide
) -> list[list[Value]]:
    """The stability matrix of the paramagnet divided by d, with x = 1/d. It is singular at the critical point.

    A link's field is its magnetization over 1 + C, and a site's is the mean magnetization. With their counting numbers,
    3 - 2d and 1 - 4d + 2d^2, the fields on a spin add up to zero.
    """
    site = [(1 - P) * M[0][v] + P * M[1][v] for v in (0, 1)]

    def entry(w: int, v: int) -> Value:
        link = divide(M[w][v], 1 + C[w])
        plaquette = 2 - 2 * x if w == v else 0
        return plaquette - (2 - 3 * x) * link + (2 - 4 * x + x**2) * site[v] / 2

    return [[entry(w, v) for v in (0, 1)] for w in (0, 1)]


def expand(P: Fraction, order: int, cluster: str) -> list[Fraction]:
    """The coefficients of 1 / (2 d beta_c J) in powers of 1/d, for `pair` or `plaquette`."""
    _, x = sp.ring("x", sp.QQ)
    p = sp.QQ(P.numerator, P.denominator)
    terms = order + 5  # each division by x loses an order

    def divide(top: Value, bottom: Value) -> Value:
        return rs_mul(rs_trunc(top, x, terms), rs_series_inversion(rs_trunc(bottom, x, terms), x, terms), x, terms)

    if cluster == "pair":  # (2d - 1) P tanh(beta_c J) = 1
        coupling = rs_atanh(divide(x, p * (2 - x)), x, terms)
    else:
        coupling = _plaquette_coupling(p, x, terms, divide)
    inverse = rs_series_inversion(2 * coupling.exquo(x), x, order + 1)
    return coefficients_of(inverse, order)


def _plaquette_coupling(P: Value, x: Value, terms: int, divide: Divide) -> Value:
    """beta_c J as a series in x, by iterating the equations for t_0 and t_1.

    Near the root the determinant is x^3 (1 - 2 P t_1 / x), so each step gains an order.
    """
    t = [0 * x, x / (2 * P)]
    for _ in range(terms):
        C, M = plaquette_averages(t, P, divide)
        (a, b), (c, e) = stability(C, M, P, x, divide)
        shifts = [rs_atanh(C[w], x, terms) - rs_atanh(t[w], x, terms) for w in (0, 1)]
        messages = [(2 - 3 * x) * shift.exquo(x) for shift in shifts]
        coupling = rs_atanh(t[1], x, terms) - messages[1]
        t = [rs_tanh(messages[0], x, terms), t[1] + rs_trunc(a * e - b * c, x, terms).exquo(x**2) / (2 * P)]
    return coupling


def steps(P: Fraction, dim: int | None, beta_c: float | None) -> Iterator[Step]:
    """The steps of the derivation in dimension `dim`, whose root is `beta_c`; with no `dim`, for a symbolic d."""
    p = sp.Rational(P.numerator, P.denominator)
    size = d if dim is None else sp.Integer(dim)
    t, C = sp.symbols("t_0:2"), sp.symbols("C_0:2")
    M = [sp.symbols(f"M_{w}0 M_{w}1") for w in (0, 1)]
    correlations, responses = plaquette_averages(t, p, lambda top, bottom: top / bottom)
    kinds = ("missing", "present")
    for w, kind in enumerate(kinds):
        name = f"The correlation across a {kind} bond; t_0 and t_1 are tanh of the plaquette's couplings"
        yield name, C[w], correlations[w]
    for w, kind in enumerate(kinds):
        couplings = (2 * size - 2) * sp.atanh(t[w]) - (2 * size - 3) * sp.atanh(C[w])
        yield f"The couplings on a {kind} bond add up", couplings, w * beta * J
    for w, v in product((0, 1), repeat=2):
        yield f"The response of an end of a {kinds[w]} bond to a field on the {kinds[v]} ones", M[w][v], responses[w][v]
    matrix = stability(C, M, p, 1 / size, lambda top, bottom: top / bottom)
    K = [sp.symbols(f"K_{w}0 K_{w}1") for w in (0, 1)]
    for w, v in product((0, 1), repeat=2):
        entry = sp.collect(sp.expand(size * matrix[w][v]), M[w][v], sp.factor)
        yield f"The stability matrix: row {w + 1}, column {v + 1}", K[w][v], entry
    yield "Order sets in where it is singular; the root has no closed form", sp.Matrix(K).det(), sp.Integer(0)
    if beta_c is not None:
        yield f"Its first root for d = {dim}", BETA_C_J, sp.Float(beta_c, 13)
    else:
        yield "Its expansion in x = 1/d", 1 / (2 * d * BETA_C_J), as_expression(expand(P, SHOWN_ORDER, "plaquette"))
