"""The UAI format, and toulbar2's `.LG`, which holds the logarithms of the weights. The last variable varies fastest."""

from __future__ import annotations

import numpy as np

from cvmtc.models.model import MAX_SPINS, Model
from cvmtc.readers.models.weights import MAX_FACTORS, Factor, Tokens, weights_model
from cvmtc.readers.source import Source


def read_uai(source: Source, are_logarithms: bool = False) -> Model:
    """The model of a UAI file.

    It lists the states of each variable, then the variables of each factor, and then each factor's table.
    """
    tokens = Tokens(source.text)
    if tokens.word("MARKOV").upper() not in ("MARKOV", "BAYES"):
        raise tokens.error("a UAI file starts with MARKOV or BAYES")
    count = tokens.integer("the number of variables", 1, MAX_SPINS, "solve a smaller model")
    states = [tokens.states(variable) for variable in range(count)]
    factor_count = tokens.integer("the number of factors", 0, MAX_FACTORS)
    scopes = [tokens.scope(factor, count) for factor in range(factor_count)]
    factors = []
    for index, scope in enumerate(scopes):
        shape = [states[variable] for variable in scope]
        size = tokens.table_size(index, shape)
        tokens.integer(f"the size of the table of factor {index}", size, size)
        factors.append(Factor(scope, np.reshape([tokens.log_weight(are_logarithms) for _ in range(size)], shape)))
    tokens.end()
    return weights_model(source, dict(enumerate(states)), factors)
