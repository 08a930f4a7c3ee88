"""The results of `plaquette`, in order and arranged for reading.

As in the paper, the function K(s) is a trace, and the matrix K is the stability matrix.
"""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from cvmtc.symbolic import plaquette as p
from cvmtc.symbolic.plaquette import J, K, U, beta, d, t, u_L, u_P, z
from cvmtc.symbolic.series import as_expression, expand

Step = tuple[str, sp.Expr, sp.Expr]
"""A sentence, and the two sides of the equation that it introduces."""
BETA_C_J = sp.Symbol("beta_c") * J
SHOWN_ORDER = 3
"""The order of the series in 1/d that ends a derivation: the first that the plaquette gets wrong."""


def steps(dim: int | None) -> Iterator[Step]:
    """The steps of the whole derivation in dimension `dim`; with no `dim`, for a symbolic d."""
    values = {} if dim is None else {d: sp.Integer(dim)}
    for name, left, right in _equations():
        yield name, left, right.xreplace(values)
    numerator, denominator = (sp.factor(part.subs(values)) for part in p.determinant())
    collected = sp.Mul(*(sp.collect(factor, t, sp.factor) if factor.is_Add else factor for factor in numerator.args))
    yield "Its determinant, factored", sp.Function("det")(sp.Symbol("K")), collected / denominator
    yield "Each factor is palindromic, so it is a polynomial in", z, t + 1 / t
    for condition in p.critical_conditions():
        yield "A factor vanishes where", condition.subs(values), sp.Integer(0)
    yield "The paramagnetic branch in z", beta * J, p.beta_in_z().expression.subs(values)
    if dim is None:
        yield from _critical_point(2)  # two dimensions are a case of their own
    yield from _critical_point(dim)


def _critical_point(dim: int | None) -> Iterator[Step]:
    """The root and the closed form in one dimension, or with no `dim` for every d above 2."""
    label = "d above 2" if dim is None else f"d = {dim}"
    root = p.first_root(dim or 3)  # 3 stands for every d above 2
    form = p.closed_form(dim)
    if root is None or form is None:  # any temperature has 0 < t < 1, so z = t + 1/t is above 2
        yield f"For {label}, no root has z above 2, so there is no transition", BETA_C_J, sp.oo
        return
    yield f"For {label}, cooling first meets the largest root", z, root.subs(d, dim or d)
    yield f"The critical point for {label}", BETA_C_J, form.expression
    if dim is None:
        yield "Its expansion in x = 1/d", 1 / (2 * d * BETA_C_J), as_expression(expand(form, SHOWN_ORDER))
    else:
        yield f"Its value for {label}", BETA_C_J, form.expression.evalf(15)


def _equations() -> Iterator[Step]:
    """The steps that hold in any dimension: the traces, the updates, the paramagnet and its stability matrix."""
    s1, s2, s3, s4 = sp.symbols("s_1:5")
    link, plaquette = sp.Function("L"), sp.Function("P")
    yield "The exponent of a link, with spins s = +1 or -1", link(s1, s2), p.link_exponent(s1, s2)
    yield "The trace of a link", K(s1), sp.Add(*(sp.exp(link(s1, s)) for s in p.SPINS))
    A, B = sp.symbols("A B")
    yield "The coupling on a bond of a plaquette, messages included", A, p.PLAQUETTE_BOND
    yield "The field on a corner of it", B, p.PLAQUETTE_FIELD
    exponent = p.plaquette_exponent(s1, s2, s3, s4).xreplace({p.PLAQUETTE_BOND: A, p.PLAQUETTE_FIELD: B})
    yield "The exponent of a plaquette", plaquette(s1, s2, s3, s4), exponent
    terms = (sp.exp(plaquette(s1, s2, a, b)) for a in p.SPINS for b in p.SPINS)
    yield "The trace of a plaquette", K(s1, s2), sp.Add(*terms)
    directions = {U: "plaquette to link", u_P: "plaquette to spin", u_L: "link to spin"}
    for field, update in p.updates().items():
        yield f"The update from {directions[field]}", field, _one_logarithm(update)
    yield "A variable for the plaquette's bonds", t, sp.tanh(p.PLAQUETTE_BOND)
    yield "The paramagnetic fixed point, where both spin fields vanish", U, p.paramagnet()[0]
    yield "The temperature along it", beta * J, p.paramagnet()[1]
    for (row, column), entry in p.stability_matrix().todok().items():
        name = f"The stability matrix, 1 minus the Jacobian: row {row + 1}, column {column + 1}"
        yield name, sp.Symbol(f"K_{'LP'[row]}{'LP'[column]}"), entry


def _one_logarithm(update: sp.Expr) -> sp.Expr:
    """Gather the terms in ln K into the logarithm of a ratio, as the paper writes them."""
    scale, terms = update.as_independent(K, as_Add=False)
    powers = {log.args[0]: terms.coeff(log) for log in terms.atoms(sp.log)}
    unit = max(powers.values())
    ratio = sp.Mul(*(trace ** (power / unit) for trace, power in powers.items()))
    return scale * (unit * sp.log(ratio) + terms.as_independent(K, as_Add=True)[0])
