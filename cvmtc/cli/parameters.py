"""Running a lattice command once for each value of its lists: those of `--set NAME=LIST`, the crystal field and the
disorder.

A `Scan` makes one problem for each combination of values, runs a public function on each, and adds the values to the
rows as columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any, TypeVar

from cvmtc import progress
from cvmtc.cli.delivery import FinishedRows
from cvmtc.cli.help import LATTICE
from cvmtc.cli.lists import Parsed, reals
from cvmtc.errors import InputError, shorten
from cvmtc.output.report import Report

if TYPE_CHECKING:
    from cvmtc.lattices.problem import Problem
    from cvmtc.readers.lattices.lattice import Lattice

T = TypeVar("T")
Setting = tuple[str, list[float]]
"""One `--set`: the name of a parameter, and its values."""
Arguments = dict[str, Any]
"""The keyword arguments of a public function."""
MAX_VARIANTS = 10_000
"""The most problems in a scan. All are built and checked before the first is solved."""


def _setting(text: str) -> Setting:
    name, equals, values = text.partition("=")
    if not (name.strip() and equals and values.strip()):
        raise InputError(f"{shorten(text)} is not NAME=LIST; write J2=-0.4, or J2=-1:0:21 for start, stop and count")
    return name.strip(), reals(values)


set_lists = LATTICE.option(
    "--set",
    "settings",
    type=Parsed("NAME=LIST", _setting),
    multiple=True,
    help="A parameter of the lattice file: J2=-0.4, or J2=-1:0:21 for a row each.",
)
set_values = LATTICE.option(
    "--set",
    "settings",
    type=Parsed("NAME=VALUE", _setting),
    multiple=True,
    help="A parameter of the lattice file, as in J2=-0.4.",
)
"""The option `--set` of the commands that take one lattice, and so refuse a list."""


class Scan:
    """The problems that the lists make: one for each combination of their values, all checked at once.

    Each is the keyword arguments of a public function.
    """

    def __init__(self, fixed: Arguments, settings: Sequence[Setting], lists: dict[str, list[Any]]) -> None:
        """`fixed` are the arguments with one value, `lists` those with several, and `settings` the parameters."""
        self._problem_of_row: list[int] = []
        """The index of the problem that each result of `run` came from."""
        self._problems: dict[int, Problem] = {}
        if "lattice" in fixed:
            fixed = fixed | {"lattice": _read_once(fixed["lattice"])}
        base = None
        parameters: dict[str, list[Any]] = {}
        if settings:
            base, parameters = _parameter_lists(fixed.get("lattice"), settings)
            if clash := parameters.keys() & lists.keys():
                raise InputError(f"the parameter {min(clash)} has the name of an option; give only one of the two")
        self.values = _combinations(parameters | lists)
        """The value that each problem takes from each list, by the list's name."""
        self.arguments = [fixed | {name: values[name] for name in lists} for values in self.values]
        if base is not None:
            for arguments, values in zip(self.arguments, self.values, strict=True):
                arguments["lattice"] = base.with_parameters(**{name: values[name] for name in parameters})

    @cached_property
    def varied(self) -> list[str]:
        """The parameters with more than one value."""
        return [name for name in self.values[0] if len({values[name] for values in self.values}) > 1]

    def single(self, what: str) -> Arguments:
        """The arguments of the only problem. If there are several, the error says that `what` takes no list."""
        if len(self.arguments) > 1:
            raise InputError(f"{what} takes one value of each parameter; give a single number, not a list")
        return self.arguments[0]

    def run(self, compute: Callable[..., list[T]], columns: Sequence[str]) -> list[T]:
        """The results of every problem in turn. `columns` are those of the command, which no parameter may hide."""
        self._check_names(columns)
        results: list[T] = []
        for index, arguments in enumerate(progress.track(self.arguments, "parameters")):
            for result in compute(**arguments):
                results.append(result)
                self._problem_of_row.append(index)
        return results

    def finished_rows(
        self,
        rows_each: int,
        columns: Sequence[str],
        report_of: Callable[[list[T]], Report],
        settle: Callable[[list[T]], int] = len,
    ) -> FinishedRows[T]:
        """An empty collection for the results of `run_into`. Each problem gives `rows_each` rows.

        Its reports are those of `report_of`, with a column for each parameter. `settle` is as in `FinishedRows`.
        """
        self._check_names(columns)

        def labelled(results: list[T], start: int) -> Report:
            indices = [row // rows_each for row in range(start, start + len(results))]
            return self._labelled(report_of(results), indices)

        return FinishedRows(rows_each * len(self.arguments), labelled, settle)

    def run_into(self, rows: FinishedRows[T], compute: Callable[..., object]) -> list[T]:
        """The results of every problem. Each reaches `rows` as soon as `compute` hands it to `progress.collect`."""
        for arguments in self.arguments:
            rows.gather(partial(compute, **arguments))
        return rows.results

    def _check_names(self, columns: Sequence[str]) -> None:
        if clash := self.values[0].keys() & set(columns):
            raise InputError(f"the parameter {min(clash)} has the name of a column; rename it in the file")

    def label(self, report: Report) -> Report:
        """The report of the results of `run`, with a column for each parameter: first for people, and last in CSV."""
        return self._labelled(report, self._problem_of_row)

    def _labelled(self, report: Report, indices: list[int]) -> Report:
        """The report with the parameters and the Hamiltonian of each row. `indices` gives each row's problem."""
        if names := list(self.values[0]):
            rows = [{**row, **self.values[index]} for row, index in zip(report.rows, indices, strict=True)]
            columns, keys = [*report.columns, *names], [*self.varied, *report.keys]
            report = replace(report, columns=columns, rows=rows, order=[*names, *report.shown], keys=keys)
        report = with_hamiltonian(report, [self._problem(index) for index in indices])
        columns = sorted(report.columns, key=lambda name: name in report.last_columns)
        return replace(report, columns=columns, order=report.shown)

    def _problem(self, index: int) -> Problem:
        if index not in self._problems:
            self._problems[index] = problem_of(self.arguments[index])
        return self._problems[index]


def _combinations(lists: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Each way to take one value from every list. The last list varies fastest."""
    if (count := math.prod(map(len, lists.values()))) > MAX_VARIANTS:
        raise InputError(f"the lists make {count:,} lattices, and the limit is {MAX_VARIANTS:,}; use fewer values")
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def problem_of(arguments: Arguments, coupling: float = 1.0) -> Problem:
    """The problem that these arguments describe."""
    from cvmtc.readers.catalog import ModelOptions, resolve

    model = {name: value for name, value in arguments.items() if name in ModelOptions.__optional_keys__}
    return resolve(arguments.get("lattice"), arguments.get("dim"), coupling, arguments.get("disorder"), **model)


def with_hamiltonian(report: Report, problems: Sequence[Problem]) -> Report:
    """The report with the Hamiltonian of each row, unless that is the one in `--help`: built in, and without a unit.

    People read it in the footnotes. A unit or a converted convention also gives programs two more columns.
    """
    from cvmtc.lattices.hamiltonian import hamiltonian, units

    material = problems[0].material
    if problems[0].is_built_in and not material.unit:
        return report
    distinct = {id(problem): problem for problem in problems}
    statements = {key: hamiltonian(problem) for key, problem in distinct.items()}
    notes = [*dict.fromkeys(statements.values()), *units(material)]
    report = replace(report, footnotes=[*notes, *report.footnotes])
    if not (material.unit or material.conversions):
        return report
    pairs = zip(report.rows, problems, strict=True)
    rows = [{**row, "unit": material.unit, "hamiltonian": statements[id(problem)]} for row, problem in pairs]
    return replace(report, columns=[*report.columns, "unit", "hamiltonian"], rows=rows, order=report.shown)


def _read_once(lattice: str) -> str | Lattice:
    """A built-in lattice's name, or else the contents of the file, which may be a pipe that cannot be read again."""
    from cvmtc.readers.catalog import describe, is_built_in

    return lattice if is_built_in(lattice) else describe(lattice)


def _parameter_lists(
    lattice: str | Lattice | None, settings: Sequence[Setting]
) -> tuple[Lattice, dict[str, list[Any]]]:
    """The lattice, and the values of each parameter of `--set`, under the lattice's own spelling of its name."""
    if lattice is None:
        raise InputError("--set gives a parameter of a lattice file; add --lattice FILE")

    from cvmtc.readers.catalog import describe
    from cvmtc.readers.lattices.lattice import parameter_name

    base = describe(lattice)
    lists = {parameter_name(base, name): values for name, values in settings}
    if len(lists) < len(settings):
        raise InputError("--set gives one parameter twice; put all its values in one list, as in J2=-0.4,-0.2")
    return base, lists
