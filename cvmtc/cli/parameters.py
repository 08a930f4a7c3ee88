"""`--set NAME=LIST`: running a lattice command once for each value of a file's parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, TypeVar

import click

from cvmtc import progress
from cvmtc.cli.lists import Parsed, reals
from cvmtc.errors import InputError, shorten
from cvmtc.output.report import Report

if TYPE_CHECKING:
    from cvmtc.readers.catalog import LatticeSpec

T = TypeVar("T")
Setting = tuple[str, list[float]]
MAX_VARIANTS = 10_000


def _setting(text: str) -> Setting:
    name, equals, values = text.partition("=")
    if not (name.strip() and equals and values.strip()):
        raise InputError(f"{shorten(text)} is not NAME=LIST; write J2=-0.4, or J2=-1:0:21 for start, stop and count")
    return name.strip(), reals(values)


option = click.option(
    "--set",
    "settings",
    type=Parsed("NAME=LIST", _setting),
    multiple=True,
    help="A parameter of the lattice file: J2=-0.4, or J2=-1:0:21 for a row each.",
)


class Scan:
    """The lattices that the settings make: one for each combination of their values, all checked at once."""

    def __init__(self, lattice: str | None, settings: Sequence[Setting]) -> None:
        self.values: list[dict[str, float]] = [{}]
        self.lattices: list[LatticeSpec | None] = [lattice]
        self.of_rows: list[dict[str, float]] = []
        """The values behind each result of `run`."""
        if not settings:
            return
        if lattice is None:
            raise InputError("--set gives a parameter of a lattice file; add --lattice FILE")

        from cvmtc.readers.catalog import describe
        from cvmtc.readers.lattice import parameter_name

        base = describe(lattice)
        lists = {parameter_name(base, name): values for name, values in settings}
        if len(lists) < len(settings):
            raise InputError("--set gives one parameter twice; put all its values in one list, as in J2=-0.4,-0.2")
        if (count := math.prod(map(len, lists.values()))) > MAX_VARIANTS:
            raise InputError(f"--set makes {count:,} lattices, and the limit is {MAX_VARIANTS:,}; use fewer values")
        self.values = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
        self.lattices = [base.with_parameters(**values) for values in self.values]

    @property
    def varied(self) -> list[str]:
        """The parameters with more than one value."""
        return [name for name in self.values[0] if len({values[name] for values in self.values}) > 1]

    def single(self, user: str) -> LatticeSpec | None:
        if len(self.lattices) > 1:
            raise InputError(f"{user} takes one value of each parameter; give --set a single number")
        return self.lattices[0]

    def run(self, compute: Callable[[LatticeSpec | None], list[T]], columns: Sequence[str]) -> list[T]:
        """The results of every lattice in turn. `columns` are those of the command, which no parameter may hide."""
        if clash := self.values[0].keys() & set(columns):
            raise InputError(f"the parameter {min(clash)} has the name of a column; rename it in the file")
        results: list[T] = []
        pairs = list(zip(self.values, self.lattices, strict=True))
        for values, lattice in progress.track(pairs, "parameters") if len(pairs) > 1 else pairs:
            results += compute(lattice)
            self.of_rows += [values] * (len(results) - len(self.of_rows))
        return results

    def label(self, report: Report) -> Report:
        """The report of those results, with a column for each parameter: first for people, and last in CSV."""
        names = list(self.values[0])
        if not names:
            return report
        rows = [{**row, **values} for row, values in zip(report.rows, self.of_rows, strict=True)]
        keys = [*self.varied, *report.keys]
        return replace(report, columns=[*report.columns, *names], rows=rows, order=[*names, *report.shown], keys=keys)
