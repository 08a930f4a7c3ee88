"""The public `Lattice`: a user's own lattice as an immutable value."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from cvmtc.errors import InputError, real, shorten, suggest
from cvmtc.files import FilePath
from cvmtc.lattices.net import Net
from cvmtc.readers.crystals.ase_atoms import from_ase
from cvmtc.readers.lattices.definition import Definition, define
from cvmtc.readers.lattices.sources import read_definition
from cvmtc.readers.lattices.values import spelling
from cvmtc.readers.source import errors_naming


class Lattice:
    """A periodic lattice with its couplings. Every function takes one in place of a name or a path.

    The arguments are the keys of a lattice file, as lists or arrays:

    Args:
        vectors: one to three primitive vectors, Cartesian, one a row. Or ASE's `Atoms`, which give the sites too.
        bonds: each a tuple `(from, to, offset, J)`, or a mapping with the keys of a `[[bonds]]` table, such as
            `{"shell": 1, "J": 1.0}`. A J may be the name of a parameter.
        sites: fractional coordinates; by default, one site at the origin.
        parameters: a value for each name that a J may use.
        clusters: for each name, a list of basic clusters, each a list of Cartesian points.
        terms: mappings with the keys of a `[[terms]]` table: `points`, `J`, and perhaps `powers` and `images`.
        spin, crystal_field: one for all sites, or one for each. Or `potts`, the number of Potts states.
        species: with `Atoms`, those that carry a spin; else a name for each site.
        unit: of the couplings, such as `meV`. Temperatures are then in kelvin.
        energy_sign, double_counting: `"plus"` and True, for J in those conventions.
    """

    __slots__ = ("_definition", "_net")
    _definition: Definition
    _net: Net

    def __init__(
        self,
        vectors: ArrayLike | Any,
        bonds: Iterable[Any] = (),
        *,
        sites: ArrayLike | None = None,
        name: str = "lattice",
        parameters: Mapping[str, float] | None = None,
        clusters: Mapping[str, Any] | None = None,
        terms: Iterable[Mapping[str, Any]] | None = None,
        spin: float | Iterable[float] | None = None,
        crystal_field: float | str | Iterable[float | str] | None = None,
        potts: int | None = None,
        species: str | Iterable[str] | None = None,
        unit: str | None = None,
        energy_sign: str | None = None,
        double_counting: bool | None = None,
        tolerance: float | None = None,
    ) -> None:
        """Check the arguments as the keys of a lattice file are checked."""
        entries = _plain(bonds)
        if isinstance(entries, list):
            entries = [_as_table(entry) for entry in entries]
        optional: dict[str, Any] = {"sites": sites, "parameters": parameters, "clusters": clusters, "terms": terms}
        optional |= {"spin": spin, "crystal_field": crystal_field, "potts": potts, "species": species, "unit": unit}
        optional |= {"energy_sign": energy_sign, "double_counting": double_counting, "tolerance": tolerance}
        document = {key: _plain(value) for key, value in optional.items() if value is not None}
        is_atoms = hasattr(vectors, "get_chemical_symbols")
        geometry = {"structure": from_ase(vectors).without_copies()} if is_atoms else {"vectors": _plain(vectors)}
        self._set(define(document | geometry | {"bonds": entries}, name))

    def _set(self, definition: Definition) -> None:
        object.__setattr__(self, "_definition", definition)
        object.__setattr__(self, "_net", definition.net())

    @classmethod
    def read(cls, path: FilePath) -> Lattice:
        """The lattice of a lattice file, or of the folder of an ATAT expansion."""
        definition = read_definition(path)
        with errors_naming(path):
            return _from_definition(definition)

    def with_parameters(self, /, **values: float) -> Lattice:
        """The same lattice with other values of some parameters."""
        changed = {parameter_name(self, name): real(f"the parameter {name}", x) for name, x in values.items()}
        return _from_definition(self._definition.with_parameters(changed))

    @property
    def name(self) -> str:
        return self._net.name

    @property
    def dim(self) -> int:
        return self._net.dim

    @property
    def vectors(self) -> tuple[tuple[float, ...], ...]:
        return self._net.vectors

    @property
    def sites(self) -> tuple[tuple[float, ...], ...]:
        return self._net.sites

    @property
    def bonds(self) -> tuple[tuple[int, int, tuple[int, ...], float], ...]:
        """`(from, to, offset, J)` for each bond of the cell, with shells and parameters written out."""
        return tuple((source, target, offset, J) for source, target, offset, J in self._net.bonds)

    @property
    def unit(self) -> str | None:
        return self._definition.material.unit

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(dict(self._definition.parameters))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Lattice is immutable; use with_parameters, or build another")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lattice) and self._definition == other._definition

    def __hash__(self) -> int:
        return hash(self._definition)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_definition, (self._definition,)

    def __repr__(self) -> str:
        values = "".join(f", {name} = {value:g}" for name, value in self.parameters.items())
        return f"<Lattice {self.name!r}: {len(self.sites)} sites and {len(self.bonds)} bonds in the cell{values}>"


def lattice_of(definition: Definition) -> Lattice:
    return _from_definition(definition)


def net_of(lattice: Lattice) -> Net:
    """The net inside a `Lattice`. This is a function, so that it stays out of the public class."""
    return lattice._net


def definition_in(lattice: Lattice) -> Definition:
    """The definition inside a `Lattice`."""
    return lattice._definition


def parameter_name(lattice: Lattice, name: str) -> str:
    """The lattice's own spelling of a parameter."""
    if spelled := spelling(name, lattice.parameters):
        return spelled
    advice = suggest(name, lattice.parameters) if lattice.parameters else "name it in a [parameters] table"
    raise InputError(f"{lattice.name} has no parameter {shorten(name)}: {advice}")


def _from_definition(definition: Definition) -> Lattice:
    """A `Lattice` of keys that are checked already."""
    lattice = object.__new__(Lattice)
    lattice._set(definition)
    return lattice


def _as_table(entry: Any) -> Any:
    """A bond `(from, to, offset, J)` as the table of a file; anything else as it is."""
    is_tuple = isinstance(entry, list) and len(entry) == 4
    return dict(zip(("from", "to", "offset", "J"), entry, strict=True)) if is_tuple else entry


def _plain(value: Any) -> Any:
    """Arrays, tuples and mappings as the lists and tables of a file."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return value
