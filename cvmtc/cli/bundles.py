"""Options that travel together, handed to a command as one typed value.

Each bundle is a dataclass, and a decorator that declares its options and gathers their values into it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import cvmtc
from cvmtc.cli import options, parameters
from cvmtc.cli.help import HAMILTONIAN, LATTICE, MODEL_FILE, RANDOM_SAMPLES, Command, Decorator
from cvmtc.cli.lists import REAL, REALS, SIZE
from cvmtc.cli.options import one_of
from cvmtc.cli.parameters import Scan, Setting

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


def _bundle(name: str, kind: type[DataclassInstance], *decorators: Decorator) -> Decorator:
    """Add the options, and pass those that are fields of `kind` as the one argument `name`."""

    def decorate(command: Command) -> Command:
        @options.together(*decorators)
        @functools.wraps(command)
        def gather(**given: Any) -> Any:
            members = {member: given.pop(member) for member in names(kind) if member in given}
            return command(**given, **{name: kind(**members)})

        return gather

    return decorate


@dataclass(frozen=True)
class LatticeChoice:
    """The options that name a lattice and its spins. A command may offer only some of them."""

    dim: int | None = None
    lattice: str | None = None
    settings: tuple[Setting, ...] = ()
    """The values of `--set`."""
    spin: str | None = None
    potts: int | None = None
    crystal_fields: list[float] | None = None
    unit: str | None = None

    def scan(self, **more: list[Any] | None) -> Scan:
        """One set of arguments for each combination of the listed values. `more` adds lists, or None for no list."""
        single = {"dim": self.dim, "lattice": self.lattice, "spin": self.spin, "potts": self.potts, "unit": self.unit}
        fixed = {name: value for name, value in single.items() if value is not None}
        lists = {"crystal_field": self.crystal_fields} | more
        return Scan(fixed, self.settings, {name: values for name, values in lists.items() if values})


def choosing(*decorators: Decorator) -> Decorator:
    """Add these options, and pass those of a `LatticeChoice` as the argument `choice`."""
    return _bundle("choice", LatticeChoice, *decorators)


unit = HAMILTONIAN.option(
    "--unit", metavar="UNIT", help="The unit of J and h: K, meV, eV, mRy, cm-1 or J. T is then in kelvin."
)
geometry = options.together(
    LATTICE.option("--dim", type=int, metavar="D", help="The hypercubic lattice in D dimensions."),
    LATTICE.option("--lattice", metavar="NAME|FILE", help="A built-in lattice, a TOML file or an ATAT folder."),
)
spins = options.together(
    HAMILTONIAN.option(
        "--spin", metavar="S", help="Spins s = -S, ..., S, for S from 1/2 to 7/2. By default s = +1 or -1."
    ),
    HAMILTONIAN.option(
        "--crystal-field", "crystal_fields", type=REALS, help="Add D sum s^2 to H. A list gives a row for each D."
    ),
    HAMILTONIAN.option(
        "--potts", type=int, metavar="Q", help="The Potts model: Q states, from 2 to 6, with H = -sum J delta(s, s')."
    ),
)
lattice_choice = choosing(geometry, parameters.set_lists, spins, unit)
single_lattice_choice = choosing(geometry, parameters.set_values, unit)
"""The options that choose one lattice, without lists or other spins, for the commands that cut samples from it."""


@dataclass(frozen=True)
class Reading:
    """How to read a finite model."""

    input_format: str | None
    columns: str | None
    sites: int | None
    vartype: str | None
    energy_sign: str | None
    duplicates: str | None
    evidence: str | None

    def read(self, path: str) -> cvmtc.Model:
        """The model in this file."""
        evidence: str | bool = True  # the file beside the model, if there is one
        if self.evidence is not None:
            evidence = False if self.evidence == "none" else self.evidence
        return cvmtc.read_model(
            path,
            input_format=self.input_format,
            columns=self.columns,
            sites=self.sites,
            vartype=self.vartype,
            energy_sign=self.energy_sign,
            duplicates=self.duplicates,
            evidence=evidence,
        )


reading = _bundle(
    "reading",
    Reading,
    MODEL_FILE.option(
        "--input-format", metavar="FORMAT", help="edges, matrix, uai and others. By default the contents decide."
    ),
    MODEL_FILE.option(
        "--columns",
        metavar="I,J,VALUE",
        help="The columns of the two sites and the coupling: names, or numbers from 1.",
    ),
    MODEL_FILE.option(
        "--sites", type=int, metavar="N", help="The size of a matrix whose first row could be names or couplings."
    ),
    MODEL_FILE.option(
        "--vartype",
        type=one_of("spin", "binary"),
        help="Read it as dimod does: variables are +1, -1 or 0, 1, and H = +sum J s s.",
    ),
    MODEL_FILE.option("--energy-sign", type=one_of("minus", "plus"), help="plus: the file means H = +sum J s s."),
    MODEL_FILE.option(
        "--duplicates", type=one_of("sum", "same"), help="For a bond listed twice: add up, or count once."
    ),
    MODEL_FILE.option("--evidence", metavar="FILE|none", help="UAI evidence; by default FILE.evid, if it is there."),
)


@dataclass(frozen=True)
class Sampling:
    """How a lattice is cut into samples."""

    size: list[int]
    seed: int
    coupling: float
    field_std: float
    is_open: bool


sampling = _bundle(
    "sampling",
    Sampling,
    RANDOM_SAMPLES.option("--size", type=SIZE, required=True, help="Cells a side: 64, or 64x32."),
    RANDOM_SAMPLES.option("--seed", type=int, default=0, help="The same seed gives the same samples; 0 by default."),
    options.coupling,
    RANDOM_SAMPLES.option(
        "--field-std", type=REAL, default=0.0, help="Add Gaussian fields with this standard deviation."
    ),
    RANDOM_SAMPLES.option("--open/--periodic", "is_open", default=False, help="The boundaries; periodic by default."),
)


def names(kind: type[DataclassInstance]) -> list[str]:
    """The names of the options in a bundle."""
    return [field.name for field in fields(kind)]
