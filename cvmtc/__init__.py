"""Critical temperatures of Ising models by the gauge-free cluster variation method.

H = -sum J s s - sum h s, with k_B = 1 and by default s = +1 or -1. The names in `__all__` are the public API; each is
imported on first use, so that the command line starts at once.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvmtc.analyses.critical_point import CriticalPoint
    from cvmtc.analyses.ensemble.run import ensemble
    from cvmtc.analyses.ensemble.store import SampleResult
    from cvmtc.analyses.ensemble.summary import EnsembleSummary, summarize
    from cvmtc.analyses.lattice.alloys import AlloyDiagram, BoundaryPoint, alloy_diagram
    from cvmtc.analyses.lattice.critical import critical, critical_line
    from cvmtc.analyses.lattice.inspection import NeighbourShell, convert, list_shells
    from cvmtc.analyses.lattice.listings import LatticeEntry, RegionKind, list_lattices, list_regions
    from cvmtc.analyses.lattice.sweep_point import SweepPoint
    from cvmtc.analyses.lattice.sweeps import sweep
    from cvmtc.analyses.lattice.tables import ladder_table, lattice_table
    from cvmtc.analyses.lattice.thresholds import DisorderLimits, disorder_limits
    from cvmtc.analyses.lattice.tricritical import TricriticalPoint, tricritical
    from cvmtc.analyses.paper.derivation import DerivationStep, derive
    from cvmtc.analyses.paper.series import SeriesTerm, series
    from cvmtc.analyses.paper.table import TableRow, table
    from cvmtc.analyses.sample.critical import critical_sample
    from cvmtc.analyses.sample.generate import generate
    from cvmtc.analyses.sample.solution import Solution
    from cvmtc.analyses.sample.solve import solve, solve_many
    from cvmtc.analyses.truth.extrapolation import extrapolate
    from cvmtc.analyses.truth.result import Extrapolation
    from cvmtc.errors import InputError, NoAnswerError
    from cvmtc.models.model import Model
    from cvmtc.readers.lattices.lattice import Lattice
    from cvmtc.readers.models.read import read_model

__version__ = "0.4.0"

__all__ = [
    "AlloyDiagram", "BoundaryPoint", "CriticalPoint", "DerivationStep", "DisorderLimits", "EnsembleSummary",
    "Extrapolation", "InputError", "Lattice", "LatticeEntry", "Model", "NeighbourShell", "NoAnswerError", "RegionKind",
    "SampleResult", "SeriesTerm", "Solution", "SweepPoint", "TableRow", "TricriticalPoint", "alloy_diagram", "convert",
    "critical", "critical_line", "critical_sample", "derive", "disorder_limits", "ensemble", "extrapolate", "generate",
    "ladder_table", "lattice_table", "list_lattices", "list_regions", "list_shells", "read_model", "series", "solve",
    "solve_many", "summarize", "sweep", "table", "tricritical",
]  # fmt: skip

# For each module, its public names.
# Importing these at once would add a second to `cvmtc --help` (benchmarks/run.py libraries).
_HOMES = {
    "analyses.critical_point": "CriticalPoint",
    "analyses.ensemble.run": "ensemble",
    "analyses.ensemble.store": "SampleResult",
    "analyses.ensemble.summary": "EnsembleSummary summarize",
    "analyses.lattice.alloys": "AlloyDiagram BoundaryPoint alloy_diagram",
    "analyses.lattice.critical": "critical critical_line",
    "analyses.lattice.inspection": "NeighbourShell convert list_shells",
    "analyses.lattice.listings": "LatticeEntry RegionKind list_lattices list_regions",
    "analyses.lattice.sweep_point": "SweepPoint",
    "analyses.lattice.sweeps": "sweep",
    "analyses.lattice.tables": "ladder_table lattice_table",
    "analyses.lattice.thresholds": "DisorderLimits disorder_limits",
    "analyses.lattice.tricritical": "TricriticalPoint tricritical",
    "analyses.paper.derivation": "DerivationStep derive",
    "analyses.paper.series": "SeriesTerm series",
    "analyses.paper.table": "TableRow table",
    "analyses.sample.critical": "critical_sample",
    "analyses.sample.generate": "generate",
    "analyses.sample.solve": "solve solve_many",
    "analyses.sample.solution": "Solution",
    "analyses.truth.extrapolation": "extrapolate",
    "analyses.truth.result": "Extrapolation",
    "errors": "InputError NoAnswerError",
    "models.model": "Model",
    "readers.lattices.lattice": "Lattice",
    "readers.models.read": "read_model",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"cvmtc.{module}"), name)
        raise AttributeError(f"module 'cvmtc' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
