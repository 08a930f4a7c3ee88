"""The built-in lattices, and the problem that a user names.

`resolve` is the way in for every public function on lattices. It reads the lattice from its name, its file or a
`Lattice`, applies the user's options, refuses combinations that no solver handles, and returns a `Problem`.
"""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import TypedDict, Unpack

from cvmtc.errors import MAX_VALUE, InputError, real, shorten, suggest, whole
from cvmtc.files import FilePath
from cvmtc.lattices.disorder import Disorder
from cvmtc.lattices.hypercubic import MAX_DIM, hypercubic_name
from cvmtc.lattices.material import checked_unit
from cvmtc.lattices.net import Net
from cvmtc.lattices.problem import Problem
from cvmtc.lattices.spins import ISING, Spin
from cvmtc.readers.lattices.definition import Definition
from cvmtc.readers.lattices.icet_expansions import ClusterExpansion, from_icet
from cvmtc.readers.lattices.lattice import Lattice, definition_in, lattice_of, net_of
from cvmtc.readers.lattices.sources import read_definition

BUILT_IN = ("square", "triangular", "honeycomb", "kagome", "cubic", "bcc", "fcc", "pyrochlore", "diamond")
_HYPERCUBIC = re.compile(r"hypercubic-([0-9]{1,12})", re.IGNORECASE)
LatticeSpec = FilePath | Lattice | ClusterExpansion
"""A built-in lattice's name, a file's path, a `Lattice`, or a binary cluster expansion of icet."""


class ModelOptions(TypedDict, total=False):
    """What the functions on lattices take beside `coupling`. Each replaces what a lattice file says."""

    spin: float | str | None
    """S, for s = -S, ..., S on every site."""
    crystal_field: float | None
    """D, for H to gain D sum s^2."""
    potts: int | None
    """The number of Potts states."""
    unit: str | None
    """The unit of the couplings, fields and energies: K, meV, eV, mRy, cm-1 or J. Temperatures are then in kelvin."""


def resolve(
    lattice: LatticeSpec | None,
    dim: int | None = None,
    coupling: float = 1.0,
    disorder: str | None = None,
    **model: Unpack[ModelOptions],
) -> Problem:
    """The problem that the arguments of a public function describe."""
    if unknown := model.keys() - ModelOptions.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if not 1 / MAX_VALUE <= abs(real("the coupling", coupling)) <= MAX_VALUE:
        raise InputError(f"the coupling must be non-zero, from 1e-30 to 1e30 in size, not {coupling:g}; rescale it")
    problem = replace(_geometry(lattice, dim), coupling=float(coupling))
    if (unit := model.get("unit")) is not None:
        problem = replace(problem, material=replace(problem.material, unit=checked_unit(unit)))
    problem = _with_spins(problem, model)
    return problem if disorder is None else _with_disorder(problem, Disorder.parse(disorder))


def _with_disorder(problem: Problem, disorder: Disorder) -> Problem:
    """The problem with this disorder, if the method can follow its order."""
    if not disorder.is_on_sites and any(len(term.sites) > 1 for term in problem.model.terms):
        raise InputError(f"{disorder.kind} is a disorder of bonds, and this lattice has other terms; use sites:P")
    if disorder.has_two_orders:
        raise InputError(
            f"with {disorder} the mean bond favours one order and most bonds the opposite one. The method cannot "
            "follow a change from ferromagnetic to antiferromagnetic order under disorder"
        )
    if problem.model.spin.interchangeable_states and disorder.frozen(None).has_negative_factors:
        raise InputError("the method cannot follow Potts order, or a Potts glass, with bonds of random sign")
    return replace(problem, disorder=disorder)


def _geometry(lattice: LatticeSpec | None, dim: int | None) -> Problem:
    """The problem of a lattice or a dimension, before any other option."""
    if (lattice is None) == (dim is None):
        raise InputError("name one lattice: either --dim D (hypercubic) or --lattice NAME|FILE.toml")
    if isinstance(lattice, str) and (match := _HYPERCUBIC.fullmatch(lattice)):
        lattice, dim = None, int(match[1])
    if isinstance(lattice, str) and is_built_in(lattice):
        net = load(lattice)
        return Problem(net.dim, net)
    if lattice is not None:
        described = describe(lattice)
        return Problem(described.dim, net_of(described), material=definition_in(described).material)
    dim = whole("the dimension", dim, 1, MAX_DIM)
    source = _built_in(hypercubic_name(dim)) if hypercubic_name(dim) in BUILT_IN else None
    return Problem(dim, source, is_by_dimension=True)


def _with_spins(problem: Problem, model: ModelOptions) -> Problem:
    """The problem with the user's spin, Potts states and crystal field, which must fit its interactions."""
    size, potts, crystal_field = model.get("spin"), model.get("potts"), model.get("crystal_field")
    if size is not None and potts is not None:
        raise InputError("give either --spin or --potts, not both")
    if size is not None or potts is not None:
        problem = replace(problem, spin=Spin.of_size(size) if potts is None else Spin.potts(potts))
    if crystal_field is not None:
        problem = replace(problem, crystal_field=real("the crystal field", crystal_field, -MAX_VALUE, MAX_VALUE))
    net = problem.model
    has_crystal_field = any(spin.crystal_field for spin in net.spins) or crystal_field is not None
    if not net.spin.is_numeric and (net.terms or has_crystal_field):
        raise InputError("Potts states have no values, so they take no crystal field and no [[terms]]; drop --potts")
    if has_crystal_field and all(spin.values == ISING.values for spin in net.spins):
        raise InputError("a crystal field does nothing to spins of +1 or -1; add --spin 1 or more")
    if not net.strengths:
        raise InputError("with these spins no term depends on the state; give a larger --spin, or odd powers")
    return problem


def is_built_in(name: str) -> bool:
    return name.strip().lower() in BUILT_IN or bool(_HYPERCUBIC.fullmatch(name))


def load(name: LatticeSpec) -> Net:
    """The net of a lattice, in the unit that it was given in."""
    if isinstance(name, str) and name.strip().lower() in BUILT_IN:
        return _built_in(name.strip().lower())
    return net_of(describe(name))


def describe(name: LatticeSpec) -> Lattice:
    """The `Lattice` of a built-in name, a file's path or an expansion of icet. Its parameters can still be set."""
    if isinstance(name, ClusterExpansion):
        return lattice_of(from_icet(name))
    return name if isinstance(name, Lattice) else Lattice.read(_path_of(name))


def definition_of(name: LatticeSpec, species: list[str] | None) -> Definition:
    """A lattice that need have no couplings yet. It may be a bare structure, with spins on some `species`."""
    if isinstance(name, Lattice | ClusterExpansion):
        return definition_in(describe(name))
    return read_definition(_path_of(name), species, may_be_bare=True)


def _path_of(name: FilePath) -> FilePath:
    """The file of a built-in lattice or of a user's. A plain word that is neither is taken for a mistyped name."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a lattice is a name, a path or a cvmtc.Lattice, not {shorten(name)}")
    if isinstance(name, str) and name.strip().lower() in BUILT_IN:
        return str(files("cvmtc") / "data" / "lattices" / f"{name.strip().lower()}.toml")
    if isinstance(name, str) and re.fullmatch(r"\w[\w -]{0,60}|", name) and not (name and Path(name).exists()):
        raise InputError(f"unknown lattice {shorten(name)}: {suggest(name, BUILT_IN)}, or the path of a TOML file")
    return name


@cache
def _built_in(name: str) -> Net:
    return replace(net_of(describe(name)), built_in=True)
