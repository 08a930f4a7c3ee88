"""Double or multiple precision behind one interface.

Large dimensions, many digits and nearly singular equations need more than doubles. Arrays then hold gmpy2 numbers.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np

from cvmtc.arrays import Array

Number = Any
"""A float, or a gmpy2 number."""


@dataclass(frozen=True)
class Arithmetic:
    """A floating-point precision, as the number of bits in a mantissa, with functions that compute in it."""

    bits: int = 53

    @property
    def is_double(self) -> bool:
        return self.bits == 53

    @property
    def epsilon(self) -> Number:
        """The gap between 1 and the next number."""
        return self.number(2) ** (1 - self.bits)

    def active(self) -> AbstractContextManager[object]:
        """A context within which +, -, * and / are computed in this precision."""
        return nullcontext() if self.is_double else gmpy2.context(precision=self.bits)

    def number(self, value: Number) -> Number:
        return float(value) if self.is_double else gmpy2.mpfr(value, self.bits)

    def array(self, values: Any) -> Array:
        if self.is_double:
            return np.asarray(values, float)
        return np.asarray(np.frompyfunc(self.number, 1, 1)(np.asarray(values).astype(object)))

    def exp(self, values: Array) -> Array:
        return self._map("exp", values)

    def log(self, values: Array) -> Array:
        return self._map("log", values)

    def log1p(self, value: Number) -> Number:
        return self._map("log1p", value)

    def _map(self, name: str, values: Array) -> Array:
        """Apply numpy's or gmpy2's function of this name to each value."""
        function = getattr(np, name) if self.is_double else np.frompyfunc(getattr(gmpy2, name), 1, 1)
        result: Array = function(values)
        return result


DOUBLE = Arithmetic()
