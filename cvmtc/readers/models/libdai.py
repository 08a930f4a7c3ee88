"""libDAI's `.fg`. In a table the first variable varies fastest, and an entry that is left out is zero."""

from __future__ import annotations

import numpy as np

from cvmtc.models.model import Model
from cvmtc.readers.models.weights import MAX_FACTORS, MAX_LABEL, Factor, Tokens, weights_model
from cvmtc.readers.source import Source


def read_fg(source: Source) -> Model:
    """The model of a `.fg` file.

    The file counts its factors. Each then lists its variables, their states, and its entries as (index, weight).
    """
    tokens = Tokens(source.text)
    factors = []
    states: dict[int, int] = {}
    for index in range(tokens.integer("the number of factors", 1, MAX_FACTORS)):
        scope = tokens.scope(index, MAX_LABEL)
        shape = [tokens.states(variable) for variable in scope]
        for variable, count in zip(scope, shape, strict=True):
            if states.setdefault(variable, count) != count:
                raise tokens.error(f"variable {variable} has {count} states here, and {states[variable]} above")
        logs = np.full(tokens.table_size(index, shape), np.nan)
        entries = tokens.integer(f"the number of entries of factor {index}", 0, len(logs))
        for _ in range(entries):
            entry = tokens.integer(f"an index in factor {index}", 0, len(logs) - 1)
            if not np.isnan(logs[entry]):
                raise tokens.error(f"factor {index} gives entry {entry} twice; keep one")
            logs[entry] = tokens.log_weight()
        factors.append(Factor(scope, np.where(np.isnan(logs), -np.inf, logs).reshape(shape, order="F")))
    tokens.end()
    return weights_model(source, states, factors)
