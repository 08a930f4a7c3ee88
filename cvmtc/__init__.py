"""Critical temperatures of Ising models by the gauge-free cluster variation method.

H = -sum J s s - sum h s, with s = +1 or -1 and k_B = 1. The names in `__all__` are the public API; each is imported on
first use, so that the command line starts at once.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvmtc.analyses.critical import CriticalPoint, critical, critical_line
    from cvmtc.analyses.derivation import DerivationStep, derive
    from cvmtc.analyses.ensemble_store import SampleResult
    from cvmtc.analyses.ensemble_summary import EnsembleSummary, summarize
    from cvmtc.analyses.ensembles import ensemble
    from cvmtc.analyses.extrapolation import Extrapolation, extrapolate
    from cvmtc.analyses.instances import Solution, solve, solve_many
    from cvmtc.analyses.lattice_tables import ladder_table, lattice_table
    from cvmtc.analyses.listings import LatticeEntry, RegionKind, list_lattices, list_regions
    from cvmtc.analyses.sample_critical import critical_sample
    from cvmtc.analyses.series_terms import SeriesTerm, series
    from cvmtc.analyses.sweeps import SweepPoint, sweep
    from cvmtc.analyses.tables import TableRow, table
    from cvmtc.errors import InputError, NoAnswerError
    from cvmtc.lattices.lattice import Lattice
    from cvmtc.models.model import Model
    from cvmtc.models.samples import generate
    from cvmtc.readers.models import read_model

__version__ = "0.2.0"

__all__ = [
    "CriticalPoint", "DerivationStep", "EnsembleSummary", "Extrapolation", "InputError", "Lattice", "LatticeEntry",
    "Model", "NoAnswerError", "RegionKind", "SampleResult", "SeriesTerm", "Solution", "SweepPoint", "TableRow",
    "critical", "critical_line", "critical_sample", "derive", "ensemble", "extrapolate", "generate", "ladder_table",
    "lattice_table", "list_lattices", "list_regions", "read_model", "series", "solve", "solve_many", "summarize",
    "sweep", "table",
]  # fmt: skip

_HOMES = {
    "analyses.critical": "CriticalPoint critical critical_line",
    "analyses.derivation": "DerivationStep derive",
    "analyses.ensemble_store": "SampleResult",
    "analyses.ensemble_summary": "EnsembleSummary summarize",
    "analyses.ensembles": "ensemble",
    "analyses.extrapolation": "Extrapolation extrapolate",
    "analyses.instances": "Solution solve solve_many",
    "analyses.listings": "LatticeEntry RegionKind list_lattices list_regions",
    "analyses.sample_critical": "critical_sample",
    "analyses.series_terms": "SeriesTerm series",
    "analyses.sweeps": "SweepPoint sweep",
    "analyses.tables": "TableRow table",
    "analyses.lattice_tables": "ladder_table lattice_table",
    "lattices.lattice": "Lattice",
    "errors": "InputError NoAnswerError",
    "models.model": "Model",
    "readers.models": "read_model",
    "models.samples": "generate",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"cvmtc.{module}"), name)
        raise AttributeError(f"module 'cvmtc' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
