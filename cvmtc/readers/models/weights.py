"""What the UAI and libDAI formats share: tables of weights over variables, and evidence.

Of two states, 0 is spin -1 and 1 is spin +1. The weights hold beta already, so it defaults to 1.

If every variable has two states and no weight is zero, the logarithm of each table is expanded in products of spins,
which gives an Ising model with interactions of any order. Otherwise the model keeps its tables.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from cvmtc.arrays import Array, bits, walsh
from cvmtc.errors import InputError, shorten
from cvmtc.files import display_name, read_text
from cvmtc.models.model import MAX_SPINS, Model, merge_terms
from cvmtc.models.tables import tables_of
from cvmtc.readers.cells import lines, to_float
from cvmtc.readers.source import Source, errors_naming

MAX_SCOPE = 16
"""The most variables of a factor. It must fit in one region."""
MAX_STATES = 1000
"""The most states of a variable. The table of a bond between two such has a million entries."""
MAX_ENTRIES = 2**22
"""The most entries of a table, all of which the solvers sum at every sweep."""
MAX_FACTORS = 10**9
"""The most factors. No file within the limit on bytes can hold more."""
MAX_LABEL = 10**18
"""The highest number of a variable, which must fit in 64 bits."""
_SPLIT_FACTOR = "split it into smaller factors, with further variables if need be"
_MAX_EXPANDED = 10
"""The most spins of a factor that is expanded. A larger one stays a table: it would make thousands of products."""
_ROUNDING = 2e-15
"""A coefficient below this fraction of a table's largest logarithm is zero: a symmetric table has no field."""


def _word_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line, without comments: what follows a #, and lines that start with c."""
    for number, line in lines(text):
        if (words := line.partition("#")[0].split()) and words[0] not in ("c", "C"):
            yield number, words


class Tokens:
    """The words of a file, to be taken in turn. Each method is told `what` its word should be, for its error."""

    def __init__(self, text: str) -> None:
        self.line = 1
        self._words = self._split(text)

    def _split(self, text: str) -> Iterator[str]:
        for number, words in _word_lines(text):
            self.line = number
            yield from words

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {message}")

    def word(self, what: str) -> str:
        if (word := next(self._words, None)) is None:
            raise self.error(f"the file ends where {what} should be. Is it cut short?")
        return word

    def integer(self, what: str, low: int, high: int, advice: str = "check the counts up to here") -> int:
        """The next word, which must be a whole number in a range. The `advice` is for one above it."""
        word = self.word(what)
        is_whole = re.fullmatch("[0-9]{1,18}", word)
        if is_whole and low <= int(word) <= high:
            return int(word)
        message = f"{what} must be a whole number from {low} to {high:,}, not {shorten(word)}"
        raise self.error(f"{message}; {advice}" if is_whole and int(word) > high else message)

    def log_weight(self, is_logarithm: bool = False) -> float:
        """The logarithm of the next weight, which is minus infinity for a forbidden state."""
        word = self.word("a weight")
        value = math.nan if "," in word else to_float(word)
        if is_logarithm and (math.isfinite(value) or word.lower() == "-inf"):
            return value if math.isfinite(value) else -math.inf
        if is_logarithm or not 0 <= value < math.inf:
            advice = "; for logarithms of weights, give --input-format lg" if value < 0 else ""
            raise self.error(f"a weight must be a finite number, not negative; found {shorten(word)}{advice}")
        return math.log(value) if value else -math.inf

    def states(self, variable: int) -> int:
        return self.integer(f"the number of states of variable {variable}", 1, MAX_STATES, "merge or drop some states")

    def table_size(self, factor: int, shape: list[int]) -> int:
        if (size := math.prod(shape)) > MAX_ENTRIES:
            raise self.error(
                f"the table of factor {factor} has {size:,} entries, and the limit is {MAX_ENTRIES:,}; {_SPLIT_FACTOR}"
            )
        return size

    def scope(self, factor: int, variables: int) -> list[int]:
        """The variables of a factor: their count, and then each, numbered below `variables`."""
        size = self.integer(f"the number of variables of factor {factor}", 0, MAX_SCOPE, _SPLIT_FACTOR)
        scope = [self.integer(f"a variable of factor {factor}", 0, variables - 1) for _ in range(size)]
        if len(set(scope)) < size:
            raise self.error(f"factor {factor} lists a variable twice; list each once")
        return scope

    def end(self) -> None:
        """Check that no word is left."""
        if (word := next(self._words, None)) is not None:
            raise self.error(f"{shorten(word)} follows the last entry. Check the counts above it")


@dataclass(frozen=True)
class Factor:
    """A table of weights over some variables, its *scope*."""

    scope: list[int]
    logs: Array
    """The logarithms of the weights, with one axis for each variable of the scope."""


def read_evidence(source: Source) -> tuple[dict[int, int], str]:
    """The state of each observed variable, and the file that says so."""
    path = source.options.evidence
    if path is True:
        beside = [Path(f"{source.plain_path}{suffix}") for suffix in (".evid", ".EVID")]
        path = next((candidate for candidate in beside if candidate.is_file()), False)
    if isinstance(path, bool):
        return {}, ""
    with errors_naming(path):
        return _parse_evidence(read_text(path)), display_name(path)


def _parse_evidence(text: str) -> dict[int, int]:
    """The state of each observed variable, from a count and that many pairs (variable, state).

    UAI's layout of 2010 starts with a count of samples, and has such a line for each.
    """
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
        variable = tokens.integer("an observed variable", 0, MAX_LABEL)
        state = tokens.integer(f"the state of variable {variable}", 0, MAX_STATES - 1)
        if evidence.setdefault(variable, state) != state:
            raise tokens.error(f"variable {variable} is observed in two states; keep one")
    tokens.end()
    return evidence


def weights_model(source: Source, states: dict[int, int], factors: list[Factor]) -> Model:
    """The model of these factors under the evidence.

    `states` has the number of states of each variable. One that has a single state is fixed in it.
    """
    options = source.options
    if options.energy_sign == "plus" or options.duplicates or options.vartype:
        raise InputError("it holds weights; --energy-sign, --duplicates and --vartype are for couplings")
    evidence, origin = read_evidence(source)
    notes = (f"{len(evidence)} spins are fixed by the evidence in {origin}",) if evidence else ()
    _check_evidence(evidence, states)
    if not states:
        raise InputError("no factor has a variable; give at least one")
    labels = sorted(states) if max(states) >= len(states) else range(len(states))
    site = {label: i for i, label in enumerate(labels)}
    observed = {site[variable]: state for variable, state in evidence.items()}
    observed |= {site[variable]: 0 for variable, count in states.items() if count == 1}
    conditioned = [_conditioned(factor, site, observed) for factor in factors]
    pairs = [pair for factor in factors for pair in combinations(map(site.__getitem__, factor.scope), 2)]
    bonds = merge_terms(np.array(pairs, np.int64).reshape(-1, 2), np.zeros(len(pairs)))
    graph = Model(labels, *bonds, np.zeros(len(labels)), observed=observed, default_beta=1.0, notes=notes)
    is_ising = all(np.isfinite(factor.logs).all() and len(factor.scope) <= _MAX_EXPANDED for factor in conditioned)
    if is_ising and max(states.values()) <= 2:
        return _as_products(graph, conditioned)
    return _as_tables(replace(graph, states=np.array([states[label] for label in labels])), conditioned)


def _check_evidence(evidence: dict[int, int], states: dict[int, int]) -> None:
    if unknown := evidence.keys() - states.keys():
        raise InputError(f"the evidence names variable {min(unknown)}, which the model lacks. Do the files match?")
    for variable, state in evidence.items():
        if state >= (count := states[variable]):
            has = "only state 0" if count == 1 else f"the states 0 to {count - 1}"
            raise InputError(f"the evidence gives state {state} to variable {variable}, which has {has}")


def _conditioned(factor: Factor, site: dict[int, int], observed: dict[int, int]) -> Factor:
    """A factor with its observed variables fixed, and with the others as site numbers."""
    sites = [site[variable] for variable in factor.scope]
    logs = factor.logs[tuple(observed.get(each, slice(None)) for each in sites)]
    return Factor([each for each in sites if each not in observed], logs)


def _as_products(graph: Model, factors: list[Factor]) -> Model:
    """The model with the logarithm of each table expanded in products of spins, by the Walsh-Hadamard transform.

    `graph` has the sites and the bonds, and no energy yet.
    """
    terms: defaultdict[int, list[tuple[list[int], float]]] = defaultdict(list)
    terms[2] = [(bond, 0.0) for bond in graph.bonds.tolist()]
    for factor in factors:
        # `walsh` numbers the states with a bit for each variable, set for spin down.
        logs = np.transpose(factor.logs).ravel()[::-1]
        coefficients = walsh(logs) / len(logs)
        coefficients[abs(coefficients) < _ROUNDING * abs(logs).max()] = 0
        for subset, coefficient in enumerate(coefficients.tolist()):
            terms[subset.bit_count()].append((sorted(factor.scope[i] for i in bits(subset)), coefficient))

    def merged(size: int) -> tuple[Array, Array]:
        sites = np.array([sites for sites, _ in terms[size]], np.int64).reshape(-1, size)
        return merge_terms(sites, np.array([value for _, value in terms[size]]))

    singles, values = merged(1)
    return replace(
        graph,
        couplings=merged(2)[1],
        fields=np.bincount(singles[:, 0], values, graph.spins).astype(float),
        higher=tuple(merged(size) for size in sorted(terms) if size > 2),
        constant=math.fsum(value for _, value in terms[0]),
        observed={site: 2 * state - 1 for site, state in graph.observed.items()},
    )


def _as_tables(graph: Model, factors: list[Factor]) -> Model:
    """The model with its factors as tables. Factors on the same sites are added up.

    Every site and every bond gets a table, from which its marginal is read.
    """
    scopes = {frozenset(sites): tuple(sites) for rows, _ in graph.terms for sites in rows.tolist()}
    logs = {scope: np.zeros(graph.free_states[list(scope)]) for scope in scopes.values()}
    for factor in factors:
        scope = scopes.setdefault(frozenset(factor.scope), tuple(sorted(factor.scope)))
        logs[scope] = logs.get(scope, 0.0) + np.transpose(factor.logs, list(map(factor.scope.index, scope)))
    constant = float(logs.pop((), 0.0))
    if constant == -math.inf:  # a factor whose variables are all observed
        logs[0,], constant = logs[0,] - math.inf, 0.0
    sizes = sorted({2, *map(len, logs)})
    parts = [tables_of({scope: table for scope, table in logs.items() if len(scope) == size}, size) for size in sizes]
    tables, constants = zip(*parts, strict=True)
    higher = tuple((table.sites, np.zeros(len(table.sites))) for table in tables[2:])
    return replace(graph, higher=higher, tables=tables, constant=constant + sum(constants))
