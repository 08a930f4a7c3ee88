"""What the UAI and libDAI formats share: tables of weights over variables, and evidence.

State 0 is spin -1 and state 1 is spin +1. The weights hold beta already, so it defaults to 1.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from cvmtc.arrays import Array, bits, walsh
from cvmtc.errors import InputError, shorten
from cvmtc.files import display_name, read_text
from cvmtc.models.model import MAX_SPINS, Model, merge_terms
from cvmtc.readers.cells import lines, to_float
from cvmtc.readers.source import Source, naming

MAX_SCOPE = 10


def _word_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """Without comments, which follow a # or are lines that start with the word c."""
    for number, line in lines(text):
        if (words := line.partition("#")[0].split()) and words[0] not in ("c", "C"):
            yield number, words


class Tokens:
    def __init__(self, text: str) -> None:
        self.line = 1
        self._words = self._split(text)

    def _split(self, text: str) -> Iterator[str]:
        for self.line, words in _word_lines(text):
            yield from words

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

    def log_weight(self, is_logarithm: bool = False) -> float:
        word = self.word("a weight")
        value = math.nan if "," in word else to_float(word)
        if is_logarithm and (math.isfinite(value) or word.lower() == "-inf"):
            return value if math.isfinite(value) else -math.inf
        if is_logarithm or not 0 <= value < math.inf:
            advice = "; for logarithms of weights, give --input-format lg" * (value < 0)
            raise self.error(f"a weight must be a finite number, not negative; found {shorten(word)}{advice}")
        return math.log(value) if value else -math.inf

    def states(self, variable: int) -> int:
        if (states := self.integer(f"the number of states of variable {variable}", 1, 10**9)) > 2:
            raise self.error(f"variable {variable} is non-binary: it has {states} states. Only two are supported")
        return states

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
class Factor:
    scope: list[int]
    logs: Array
    """Of the weights, with one axis for each variable of the scope."""
    line: int


def read_evidence(source: Source) -> tuple[dict[int, int], str]:
    """The state of each observed variable, and the file that says so."""
    path = source.options.evidence
    if path is True:
        beside = [Path(f"{source.plain_path}{suffix}") for suffix in (".evid", ".EVID")]
        path = next((found for found in beside if found.is_file()), False)
    if isinstance(path, bool):
        return {}, ""
    with naming(path):
        return _parse_evidence(read_text(path)), display_name(path)


def _parse_evidence(text: str) -> dict[int, int]:
    """A count and that many pairs (variable, state). The layout of 2010 has a count of samples, and a line for each."""
    first, *rest = [words for _, words in _word_lines(text)] or [[]]
    is_by_sample = first == [str(len(rest))] and all(
        words[0] == str(len(words) // 2) and len(words) % 2 for words in rest
    )
    if is_by_sample and len(rest) > 1:
        raise InputError(f"it holds {len(rest)} samples of evidence. Put one in a file, and give that with --evidence")
    words = len(first) + sum(map(len, rest))
    tokens = Tokens(text)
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


def weights_model(source: Source, labels: Sequence[int], factors: list[Factor], constants: Collection[int]) -> Model:
    """Expand the logarithm of each table in products of spins. The `constants` have one state, and are fixed in it."""
    options = source.options
    if options.energy_sign == "plus" or options.duplicates or options.vartype:
        raise InputError("it holds weights; --energy-sign, --duplicates and --vartype are for couplings")
    evidence, origin = read_evidence(source)
    notes = (f"{len(evidence)} spins are fixed by the evidence in {origin}",) * bool(evidence)
    if impossible := [variable for variable in constants if evidence.get(variable)]:
        raise InputError(f"the evidence gives state 1 to variable {impossible[0]}, which has only state 0")
    evidence |= dict.fromkeys(constants, 0)
    site = {label: i for i, label in enumerate(labels)}
    if unknown := evidence.keys() - site.keys():
        raise InputError(f"the evidence names variable {min(unknown)}, which the model lacks. Do the files match?")
    terms: defaultdict[int, list[tuple[list[int], float]]] = defaultdict(list)
    for index, factor in enumerate(factors):
        table = factor.logs[tuple(evidence.get(variable, slice(None)) for variable in factor.scope)]
        if np.isinf(table).any():
            raise InputError(
                f"line {factor.line}: the table of factor {index} (variables {factor.scope}) has a zero entry. Hard "
                "constraints are not supported; use a small weight such as 1e-30"
            )
        free = [site[variable] for variable in factor.scope if variable not in evidence]
        logs = np.transpose(table).ravel()[::-1]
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
        notes=notes,
    )
