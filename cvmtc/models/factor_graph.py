"""Tables of weights over binary variables: the UAI format with its evidence, and libDAI's `.fg`.

State 0 is spin -1 and state 1 is spin +1. The weights hold beta already, so it defaults to 1.
"""

from __future__ import annotations

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cvmtc.arrays import Array, bits, walsh
from cvmtc.errors import InputError, shorten
from cvmtc.models.model import MAX_SPINS, Model, merge_terms
from cvmtc.models.rows import to_float

MAX_SCOPE = 10


class _Tokens:
    def __init__(self, text: str) -> None:
        self.line = 1
        self._words = self._split(text)

    def _split(self, text: str) -> Iterator[str]:
        for self.line, line in enumerate(io.StringIO(text), 1):
            yield from line.partition("#")[0].split()

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {message}")

    def word(self, what: str) -> str:
        if (word := next(self._words, None)) is None:
            raise self.error(f"the file ends where {what} should be. Is it cut short?")
        return word

    def integer(self, what: str, low: int, high: int) -> int:
        word = self.word(what)
        if not re.fullmatch("[0-9]{1,18}", word) or not low <= int(word) <= high:
            raise self.error(f"{what} must be a whole number from {low} to {high}, not {shorten(word)}")
        return int(word)

    def weight(self) -> float:
        word = self.word("a weight")
        value = math.nan if "," in word else to_float(word)
        if not 0 <= value < math.inf:
            raise self.error(f"a weight must be a finite number, not negative, such as 0.5; found {shorten(word)}")
        return value

    def binary(self, variable: int) -> None:
        if (states := self.integer(f"the number of states of variable {variable}", 1, 10**9)) != 2:
            raise self.error(f"variable {variable} is non-binary: it has {states} states. Only two are supported")

    def scope(self, factor: int, variables: int) -> list[int]:
        size = self.integer(f"the number of variables of factor {factor}", 0, MAX_SCOPE)
        scope = [self.integer(f"a variable of factor {factor}", 0, variables - 1) for _ in range(size)]
        if len(set(scope)) < size:
            raise self.error(f"factor {factor} lists a variable twice; list each once")
        return scope

    def end(self) -> None:
        if (word := next(self._words, None)) is not None:
            raise self.error(f"{shorten(word)} follows the last entry. Check the counts above it")


@dataclass(frozen=True)
class _Factor:
    scope: list[int]
    weights: Array
    """One axis for each variable of the scope."""
    line: int


def parse_uai(text: str, evidence: dict[int, int]) -> Model:
    tokens = _Tokens(text)
    if tokens.word("MARKOV").upper() not in ("MARKOV", "BAYES"):
        raise tokens.error("a UAI file starts with MARKOV or BAYES")
    count = tokens.integer("the number of variables", 1, MAX_SPINS)
    for variable in range(count):
        tokens.binary(variable)
    scopes = [tokens.scope(factor, count) for factor in range(tokens.integer("the number of factors", 0, 10**9))]
    factors = []
    for index, scope in enumerate(scopes):
        size = tokens.integer(f"the size of the table of factor {index}", 1 << len(scope), 1 << len(scope))
        line = tokens.line
        factors.append(_Factor(scope, np.reshape([tokens.weight() for _ in range(size)], (2,) * len(scope)), line))
    tokens.end()
    return _model(range(count), factors, evidence)


def parse_fg(text: str, evidence: dict[int, int]) -> Model:
    tokens = _Tokens(text)
    factors = []
    for index in range(tokens.integer("the number of factors", 1, 10**9)):
        scope = tokens.scope(index, 10**18)
        for variable in scope:
            tokens.binary(variable)
        weights = np.full(1 << len(scope), np.nan)
        entries, line = tokens.integer(f"the number of entries of factor {index}", 0, len(weights)), tokens.line
        for _ in range(entries):
            place = tokens.integer(f"an index in factor {index}", 0, len(weights) - 1)
            if not np.isnan(weights[place]):
                raise tokens.error(f"factor {index} gives entry {place} twice; keep one")
            weights[place] = tokens.weight()
        factors.append(_Factor(scope, np.nan_to_num(weights).reshape((2,) * len(scope)).T, line))
    tokens.end()
    return _model(sorted({variable for factor in factors for variable in factor.scope}), factors, evidence)


def parse_evidence(text: str) -> dict[int, int]:
    """A count and that many pairs (variable, state); in the older form, a 1 for the number of samples comes first."""
    words = sum(len(line.partition("#")[0].split()) for line in text.split("\n"))
    tokens = _Tokens(text)
    evidence: dict[int, int] = {}
    if words and words % 2 == 0:
        tokens.integer("the number of samples (or else a value is missing)", 1, 1)
    for _ in range(tokens.integer("the number of observed variables", 0, MAX_SPINS) if words else 0):
        variable = tokens.integer("an observed variable", 0, 10**18)
        state = tokens.integer(f"the state of variable {variable}", 0, 1)
        if evidence.setdefault(variable, state) != state:
            raise tokens.error(f"variable {variable} is observed in both states; keep one")
    tokens.end()
    return evidence


def _model(labels: Sequence[int], factors: list[_Factor], evidence: dict[int, int]) -> Model:
    """Expand the logarithm of each table in products of spins."""
    site = {label: i for i, label in enumerate(labels)}
    if unknown := evidence.keys() - site.keys():
        raise InputError(f"the evidence names variable {min(unknown)}, which the model lacks. Do the files match?")
    terms: defaultdict[int, list[tuple[list[int], float]]] = defaultdict(list)
    for index, factor in enumerate(factors):
        weights = factor.weights[tuple(evidence.get(variable, slice(None)) for variable in factor.scope)]
        if not weights.all():
            raise InputError(
                f"line {factor.line}: the table of factor {index} (variables {factor.scope}) has a zero entry. Hard "
                "constraints are not supported; use a small weight such as 1e-30"
            )
        free = [site[variable] for variable in factor.scope if variable not in evidence]
        logs = np.log(np.transpose(weights).ravel()[::-1])
        coefficients = walsh(logs) / len(logs)
        coefficients[abs(coefficients) < 2e-15 * abs(logs).max()] = 0  # so that a symmetric table has no field
        terms[2] += [([site[a], site[b]], 0.0) for a, b in combinations(factor.scope, 2)]
        for subset, coefficient in enumerate(coefficients.tolist()):
            terms[subset.bit_count()].append((sorted(free[i] for i in bits(subset)), coefficient))

    def merged(size: int) -> tuple[Array, Array]:
        sites = np.array([sites for sites, _ in terms[size]], np.int64).reshape(-1, size)
        return merge_terms(sites, np.array([value for _, value in terms[size]]))

    singles, values = merged(1)
    return Model(
        labels,
        *merged(2),
        np.bincount(singles[:, 0], values, len(labels)).astype(float),
        tuple(merged(size) for size in sorted(terms) if size > 2),
        math.fsum(value for _, value in terms[0]),
        {site[variable]: 2 * state - 1 for variable, state in evidence.items()},
        default_beta=1.0,
    )
