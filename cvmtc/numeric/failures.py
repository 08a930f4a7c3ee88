"""Turning the failure of a numerical routine into a `NoAnswerError`, so that the user never sees a traceback."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy.optimize import brentq

from cvmtc.errors import NoAnswerError
from cvmtc.numeric.work import uncounted


@contextmanager
def numerical_failures() -> Iterator[None]:
    """Turn what LAPACK and floating point raise into `not-converged`. It also serves as a decorator."""
    try:
        yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise NoAnswerError("not-converged", f"the equations are too ill-conditioned to solve ({error})") from None


def root_between(function: Callable[[float], float], low: float, high: float, accuracy: float) -> float:
    """The zero of a function that should change sign between two points, to an accuracy relative to the larger."""
    function = cache(function)
    if function(low) * function(high) <= 0:
        with uncounted():
            root, outcome = brentq(function, low, high, xtol=accuracy * high, full_output=True, disp=False)
        if outcome.converged:
            return float(root)
    raise NoAnswerError("not-converged", f"rounding error hides the transition near T = {1 / high:.5g}")
