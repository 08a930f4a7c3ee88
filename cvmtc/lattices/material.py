"""What ties a model to a real material: the unit of its energies, and the names of an alloy's components."""

from __future__ import annotations

from dataclasses import dataclass

from cvmtc.errors import InputError, shorten, whole

UNITS = ("K", "meV", "eV", "mRy", "cm-1", "J")
_SPELLINGS = {unit.lower(): unit for unit in UNITS} | {"kelvin": "K", "joule": "J", "cm^-1": "cm-1", "1/cm": "cm-1"}


def checked_unit(value: object, name: str = "the unit") -> str:
    """The unit that a user named, in its standard spelling. `name` is what an error calls it."""
    if (unit := _SPELLINGS.get(str(value).strip().lower())) is None:
        raise InputError(f"{name} must be one of {', '.join(UNITS)}, not {shorten(value)}")
    return unit


@dataclass(frozen=True)
class Material:
    """The unit, the constant energy and the names that turn the solvers' numbers into a material's."""

    unit: str | None = None
    """The unit of energy, one of `UNITS`; None if temperatures and energies share one unit, as with k_B = 1."""
    constant: float = 0.0
    """The energy per site that depends on no spin."""
    components: tuple[str, ...] = ()
    """The names of the alloy's components that s = -1 and s = +1 stand for."""
    conversions: tuple[str, ...] = ()
    """The changes, in words, that brought a file's J to our conventions."""

    def energy(self, solved: float) -> float:
        """The solvers' energy per site, which is in kelvin, converted to `unit` and with the constant added."""
        return solved / self.kelvin + self.constant

    @property
    def kelvin(self) -> float:
        """One unit of energy over k_B, in kelvin; 1 without a unit."""
        if self.unit in (None, "K"):
            return 1.0
        from scipy import constants

        photon = constants.h * constants.c
        joules = {
            "meV": constants.milli * constants.eV,
            "eV": constants.eV,
            "mRy": constants.milli * constants.Rydberg * photon,
            "cm-1": photon / constants.centi,
            "J": 1.0,
        }
        return float(joules[self.unit] / constants.k)


def checked_digits(digits: int | None, most: int, material: Material) -> int | None:
    """The value of `--digits`, up to `most`. It is refused with a unit whose conversion has only double precision."""
    if digits is not None and material.kelvin != 1:
        raise InputError("--digits cannot convert units to so many digits; give the couplings in K, or drop it")
    return None if digits is None else whole("the number of digits", digits, 1, most)
