"""From the paper's two traces to the critical point, with the dimension d a symbol (section IV B).

There are three fields: U from a plaquette to a link, u_P from a plaquette to a spin, and u_L from a link to a spin.

1. The partial traces K(s1) and K(s1, s2) give the update of each field, Eq. (15).
2. The paramagnet has u_P = u_L = 0, and U from Eq. (16). It is parametrised by t = tanh(beta J + (2d - 3) U).
3. It turns unstable where 1 minus the Jacobian of the updates of u_L and u_P is singular.
4. That determinant's factors are polynomials in z = t + 1/t of low degree, whose roots give beta_c in closed form.

`link_trace`, `plaquette_trace` and the numbers of messages in `updates` are the only inputs. Everything else is
computed from them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import product

import sympy as sp

d, t, z = sp.symbols("d t z")
beta, J, U, u_P, u_L = sp.symbols("beta J U u_P u_L")
SPINS = (1, -1)

PLAQUETTE_BOND = beta * J + (2 * d - 3) * U
"""The coupling on a bond of a plaquette, messages included. `t` is its tanh."""
PLAQUETTE_FIELD = (2 * d * (d - 1) - 4 * d + 5) * u_P + (2 * d - 2) * u_L
"""The sum of the messages on a corner of a plaquette."""


def link_exponent(s1: sp.Expr, s2: sp.Expr) -> sp.Expr:
    """The log-weight of a link, with the messages on its bond and on its far spin s2."""
    return (beta * J + 2 * (d - 1) * U) * s1 * s2 + (2 * (d - 1) ** 2 * u_P + (2 * d - 1) * u_L) * s2


def plaquette_exponent(s1: sp.Expr, s2: sp.Expr, s3: sp.Expr, s4: sp.Expr) -> sp.Expr:
    """The log-weight of a plaquette, without what belongs to the link from s1 to s2."""
    return PLAQUETTE_BOND * (s2 * s3 + s3 * s4 + s1 * s4) + PLAQUETTE_FIELD * (s3 + s4)


def link_trace(s1: int) -> sp.Expr:
    """K(s1): a link, summed over its far spin."""
    return sp.Add(*(sp.exp(link_exponent(s1, s2)) for s2 in SPINS))


def plaquette_trace(s1: int, s2: int) -> sp.Expr:
    """K(s1, s2): a plaquette, summed over the two spins opposite one of its links."""
    return sp.Add(*(sp.exp(plaquette_exponent(s1, s2, s3, s4)) for s3, s4 in product(SPINS, SPINS)))


K = sp.Function("K")


@cache
def updates() -> dict[sp.Symbol, sp.Expr]:
    """The update of each field in terms of K: the paper's Eq. (15).

    Consistency asks that ln K equal the exponent of the messages that the trace replaces, up to a constant. Matching
    the coefficient of each product of spins gives one equation a field.
    """
    pairs = list(product(SPINS, SPINS))
    equations = {  # for each field: the messages, and the coefficient in ln K that they must equal
        U: (U, sum(s1 * s2 * sp.log(K(s1, s2)) for s1, s2 in pairs) / 4),
        u_P: ((2 * d - 3) * u_P + u_L, sum(s1 * sp.log(K(s1, s2)) for s1, s2 in pairs) / 4),
        u_L: (u_L + 2 * (d - 1) * u_P, sum(s1 * sp.log(K(s1)) for s1 in SPINS) / 2),
    }
    return {
        field: (moment - messages.subs(field, 0)) / messages.coeff(field)
        for field, (messages, moment) in equations.items()
    }


@cache
def traces() -> dict[sp.Expr, sp.Expr]:
    """Each value of K, written out."""
    links = {K(s1): link_trace(s1) for s1 in SPINS}
    return links | {K(s1, s2): plaquette_trace(s1, s2) for s1, s2 in product(SPINS, SPINS)}


# Rational functions of x = exp(plaquette bond) and y = exp(U) are far quicker to simplify than sympy expressions.
_FIELD, _d, _t, _x, _y = sp.field([d, t, sp.Dummy("x"), sp.Dummy("y")], sp.QQ)
_RING, _bond, _U, _u_P, _u_L, _ = sp.ring([sp.Dummy("bond"), U, u_P, u_L, d], sp.QQ)


@cache
def _terms(trace: sp.Expr) -> list[tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]]:
    """Each term of a trace at u_P = u_L = 0, with the derivative of its exponent by either field."""
    terms = []
    for term in sp.Add.make_args(traces()[trace]):
        count, power = term.as_coeff_Mul()
        # Write beta J in terms of the plaquette's bond, so that the exponent has whole coefficients.
        shifted = power.exp.xreplace({J: 1, beta: _RING.symbols[0] - (PLAQUETTE_BOND - beta * J)})
        exponent = _RING(shifted)
        weight = int(count) * _x ** int(exponent.coeff(_bond)) * _y ** int(exponent.coeff(_U))
        slopes = {u_P: exponent.diff(_u_P), u_L: exponent.diff(_u_L)}
        terms.append((weight, {field: _FIELD(slope.as_expr()) for field, slope in slopes.items()}))
    return terms


def _in_t(function: sp.Expr, y_squared: sp.Expr) -> sp.Expr:
    """Rewrite an even function of x and y, using x^2 = (1 + t) / (1 - t)."""
    x_squared = (1 + _t) / (1 - _t)

    def convert(polynomial: sp.Expr) -> sp.Expr:
        return sum(c * _d**k * x_squared ** (i // 2) * y_squared ** (j // 2) for (k, _, i, j), c in polynomial.terms())

    return convert(function.numer) / convert(function.denom)


@cache
def _exp_2U() -> sp.Expr:
    """exp(2U) at the paramagnetic fixed point, as a function of t. It amounts to Eq. (16), U = atanh(t^3)."""
    powers: dict[sp.Expr, sp.Expr] = {}
    for trace in updates()[U].atoms(K):
        value = sum(weight for weight, _ in _terms(trace))
        powers[value] = powers.get(value, 0) + 2 * updates()[U].coeff(sp.log(trace))
    return _in_t(sp.prod([value ** int(power) for value, power in powers.items()], _FIELD.one), _FIELD.one)


@cache
def paramagnet() -> tuple[sp.Expr, sp.Expr]:
    """U and beta J along the paramagnetic branch, as functions of t."""
    field = sp.atanh(((_exp_2U() - 1) / (_exp_2U() + 1)).as_expr())
    return field, sp.atanh(t) - (PLAQUETTE_BOND - beta * J).xreplace({U: field})


@cache
def _slope(updated: sp.Symbol, varied: sp.Symbol) -> sp.Expr:
    """The derivative of an update by a field at the paramagnet, by the chain rule through each ln K."""
    logs = {sp.log(trace): sp.Dummy() for trace in updates()[updated].atoms(K)}
    update = updates()[updated].xreplace(logs)
    total = _FIELD(update.diff(varied))
    for log, symbol in logs.items():
        terms = _terms(log.args[0])
        mean = sum(weight * slopes[varied] for weight, slopes in terms) / sum(weight for weight, _ in terms)
        total += _FIELD(update.diff(symbol)) * mean
    return total


@cache
def _stability() -> list[list[sp.Expr]]:
    """The entries of `stability_matrix`, as rational functions of t and d."""
    fields = (u_L, u_P)
    return [[int(row == column) - _in_t(_slope(row, column), _exp_2U()) for column in fields] for row in fields]


def stability_matrix() -> sp.Matrix:
    """1 minus the Jacobian of the updates of (u_L, u_P). The paper's matrix has the other sign off the diagonal."""
    return sp.Matrix([[sp.factor(entry.as_expr()) for entry in row] for row in _stability()])


@cache
def determinant() -> tuple[sp.Expr, sp.Expr]:
    """The numerator and the denominator of det K, as polynomials in t and d."""
    (a, b), (c, e) = _stability()
    value = a * e - b * c
    return value.numer.as_expr(), value.denom.as_expr()


@dataclass(frozen=True)
class ClosedForm:
    """A formula for beta J: the sum over its terms of power * ln(base) / 2."""

    terms: tuple[tuple[sp.Expr, sp.Expr], ...]
    """The terms of the sum, each as (power, base)."""

    def at(self, values: dict[sp.Symbol, sp.Expr]) -> ClosedForm:
        """The form with these values put in, and simplified."""
        terms = ((sp.expand(power.subs(values)), base.subs(values)) for power, base in self.terms)
        return ClosedForm(tuple((power, sp.factor(sp.radsimp(base))) for power, base in terms if power != 0))

    @property
    def expression(self) -> sp.Expr:
        return sp.Add(*(power * sp.log(base) for power, base in self.terms)) / 2


def _vanishing_in_z(polynomial: sp.Expr) -> sp.Expr:
    """The polynomial in z = t + 1/t that vanishes where a palindromic polynomial in t does."""
    return sp.sqf_part(sp.resultant(polynomial, t**2 - z * t + 1, t))


@cache
def critical_conditions() -> list[sp.Expr]:
    """Each factor of det K that can vanish at a finite temperature, as a polynomial in z."""
    numerator, _ = determinant()
    _, factors = sp.factor_list(numerator)
    return [_vanishing_in_z(factor) for factor, _ in factors if factor.has(d)]


@cache
def beta_in_z() -> ClosedForm:
    """beta J along the paramagnetic branch as a function of z.

    With A = atanh t and n = 2d - 3, beta J = A - n U = (1 - n) A + n (A - U), and both exp(4A) and exp(2A - 2U) are
    unchanged by t -> 1/t.
    """
    exp_2A = (1 + _t) / (1 - _t)
    n = PLAQUETTE_BOND.coeff(U)
    value = sp.Dummy()

    def in_z(function: sp.Expr) -> sp.Expr:
        """Eliminate t between value = function(t) and z = t + 1/t."""
        relation = _vanishing_in_z(function.numer.as_expr() - value * function.denom.as_expr())
        return sp.factor(sp.solve(relation, value)[0])

    return ClosedForm((((n - 1) / 2, in_z(exp_2A**-2)), (n, in_z(exp_2A / _exp_2U()))))


def first_root(dim: int) -> sp.Expr | None:
    """The root z(d) met first on cooling in this dimension: z falls from infinity to 2, so it is the largest."""
    roots = [root for condition in critical_conditions() for root in sp.roots(condition, z)]
    physical = [root for root in roots if root.subs(d, dim) > 2]
    return max(physical, key=lambda root: root.subs(d, dim), default=None)


def closed_form(dim: int | None = None) -> ClosedForm | None:
    """beta_c J in the given dimension, or with no `dim` for every d > 2; None if there is no transition."""
    root = first_root(3 if dim is None else dim)
    if root is None:
        return None
    return beta_in_z().at({z: root}) if dim is None else beta_in_z().at({z: root.subs(d, dim), d: dim})


@cache
def bethe_form() -> ClosedForm:
    """beta_c J with the plaquette's messages switched off: the update of u_L has slope 1."""
    slope = _slope(u_L, u_L).as_expr().subs(_y.as_expr(), 1)
    exp_2beta = sp.Dummy(positive=True)
    (base,) = sp.solve(slope.subs(_x.as_expr(), sp.sqrt(exp_2beta)) - 1, exp_2beta)
    return ClosedForm(((sp.Integer(1), base),))
