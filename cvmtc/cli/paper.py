"""The commands that reproduce the paper: table, series and derive."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import cvmtc
from cvmtc.cli import bundles, options, parameters
from cvmtc.cli.bundles import LatticeChoice
from cvmtc.cli.help import HAMILTONIAN, LATTICE, METHOD, OUTPUT, command
from cvmtc.cli.lists import INTEGERS, NAMES
from cvmtc.cli.parameters import Arguments, Scan, problem_of, with_hamiltonian
from cvmtc.cli.transitions import COLUMNS as CRITICAL_COLUMNS
from cvmtc.cli.transitions import STYLES as CRITICAL_STYLES
from cvmtc.cli.transitions import reference_footnotes
from cvmtc.output.report import Formula, Report, rows_of

_QUANTITIES = {"beta": "beta_c", "temperature": "T_c", "error": "Relative error of beta_c"}
_ORDER_OF_TITLE = 5
"""The title of `series` writes the sum out to this order, which fits on a line."""
_dilution = HAMILTONIAN.option("--disorder", metavar="diluted:P", help="Keep a fraction P of the bonds.")


@command(
    "table --dims 2-6",
    "table --dims 4-7 --methods plaquette,cube,tesseract --quantity error",
    "table --lattice my.toml --plot ladder.png",
    "table --lattices all --csv",
)
@LATTICE.option("--dims", type=INTEGERS, default="2-6", help="Dimensions, as 2-6 (the default) or 2,3,8-10.")
@LATTICE.option("--lattices", type=NAMES, help="Instead: these lattices, or all, with each of their clusters.")
@bundles.choosing(
    LATTICE.option(
        "--lattice",
        metavar="NAME|FILE",
        help="Instead: one lattice, from mean field through ever larger clusters to the true value.",
    ),
    parameters.set_lists,
    bundles.unit,
    bundles.spins,
)
@options.coupling
@METHOD.option(
    "--methods",
    type=NAMES,
    help="The columns, from plaquette, loop-corrected and bethe (the default), and mean-field, cube and tesseract.",
)
@OUTPUT.option(
    "--quantity",
    type=options.one_of(*_QUANTITIES),
    default="beta",
    help="Show beta_c (the default), T_c, or the relative error of beta_c.",
)
@METHOD.option(
    "--reference",
    type=options.one_of("best", "paper"),
    default="best",
    help="The true values: the best known (the default), or those that the paper quotes.",
)
@options.plot("the error of each method against d, or T_c of each cluster")
@options.reporting
def table(
    dims: list[int],
    lattices: list[str] | None,
    choice: LatticeChoice,
    coupling: float,
    methods: list[str] | None,
    quantity: str,
    reference: str,
    plot: str | None,
) -> Report:
    """Compare the methods with the true critical point.

    By default this is the paper's table of hypercubic lattices. --lattices compares the clusters of other lattices,
    and --lattice every approximation of one. Only --lattice takes --coupling, --set, or a list of crystal fields.
    """
    if choice.lattice is not None:
        options.refuse(("dims", "lattices", "methods", "quantity", "reference"), "does not go with --lattice")
        return _ladder_table(choice.scan(), coupling, plot)
    options.refuse(("settings", "coupling"), "goes with --lattice")
    model = choice.scan().single("table without --lattice")
    if lattices is not None:
        options.refuse(("dims", "methods", "quantity", "reference", "plot"), "does not go with --lattices")
        return _lattice_table(None if [name.lower() for name in lattices] == ["all"] else lattices, model)

    from cvmtc.analyses.paper.table import PAPER_METHODS, check_methods

    names = check_methods(["reference", *(methods or PAPER_METHODS)])
    compute = partial(cvmtc.table, dims, methods=names, reference=reference, strict=False, **model)
    rows = compute(quantity=quantity)
    if plot:
        from cvmtc.plots.errors import plot_errors

        plot_errors(rows if quantity == "error" else compute(quantity="error"), names[1:], plot)
    columns = ["dim", *names, "reference_uncertainty", "reference_source", "status", "note"]
    style = "{:.2e}".format if quantity == "error" else _six_digits
    details = ["reference_uncertainty", "reference_source"]
    if all(row.status == "ok" for row in rows):
        details.append("status")
    report = Report(
        columns,
        rows_of(rows, columns),
        title=f"{_QUANTITIES[quantity]} of the {_model_name(choice)} on the hypercubic lattice",
        details=details,
        footnotes=list(_sources(rows, quantity)),
        styles=dict.fromkeys(names, style),
    )
    return with_hamiltonian(report, [problem_of(model | {"dim": 1})] * len(rows))


def _model_name(choice: LatticeChoice) -> str:
    if choice.potts:
        return f"{choice.potts}-state Potts ferromagnet"
    crystal_field = f" with D = {choice.crystal_fields[0]:g}" if choice.crystal_fields else ""
    return f"spin-{choice.spin} ferromagnet{crystal_field}" if choice.spin else "Ising ferromagnet"


def _six_digits(value: float) -> str:
    """A number to six decimals, as in the paper; with an exponent where those would leave too few digits."""
    return f"{value:.6f}" if value >= 0.01 or not value else f"{value:.6e}"


def _sources(rows: list[cvmtc.TableRow], quantity: str) -> Iterator[str]:
    """A footnote on the reference in each dimension, with its value if that is uncertain."""
    for row in rows:
        if not row.reference_source:
            continue
        value = ""
        if row.reference_uncertainty and quantity != "error":
            value = f"{row.reference:.10g} +- {row.reference_uncertainty:.1g}, "
        yield f"d = {row.dim}: {value}{row.reference_source}"


def _ladder_table(scan: Scan, coupling: float, plot: str | None) -> Report:
    """`table --lattice`: one lattice by every method, from mean field to the reference."""
    if plot:
        scan.single("--plot")
    points = scan.run(partial(cvmtc.ladder_table, coupling=coupling), CRITICAL_COLUMNS)
    if plot:
        from cvmtc.plots.ladder import plot_ladder

        plot_ladder(points, plot)
    sources = reference_footnotes(points)
    shown = ["cluster", "beta_c", "t_c", "relative_error", "transition", "phase", "status"]
    if not sources:
        shown.remove("relative_error")
    rows = rows_of(points, CRITICAL_COLUMNS)
    report = Report(CRITICAL_COLUMNS, rows, points[0].lattice, sources, order=shown, styles=CRITICAL_STYLES)
    return scan.label(replace(report, keys=["cluster"]))


def _lattice_table(lattices: list[str] | None, model: Arguments) -> Report:
    """`table --lattices`: each named cluster of these lattices, or with None of all the built-in ones."""
    points = cvmtc.lattice_table(lattices, **model)
    rows = rows_of(map(_with_named_note, points), CRITICAL_COLUMNS)
    shown = ("lattice", "dim", "cluster", "beta_c", "t_c", "reference_beta_c", "relative_error", "status")
    sources = dict.fromkeys(f"{point.lattice}: {point.reference_source}" for point in points if point.reference_source)
    report = Report(CRITICAL_COLUMNS, rows, order=shown, footnotes=list(sources), styles=CRITICAL_STYLES)
    if not any(point.unit for point in points):
        return report
    columns, footnotes = (*CRITICAL_COLUMNS, "unit"), ["A row with a unit has T in K and beta in 1/K.", *sources]
    rows = [{**row, "unit": point.unit} for row, point in zip(rows, points, strict=True)]
    return replace(report, columns=columns, rows=rows, order=(*shown, "unit"), footnotes=footnotes)


def _with_named_note(point: cvmtc.CriticalPoint) -> cvmtc.CriticalPoint:
    return replace(point, note=f"{point.lattice} with {point.cluster}: {point.note}") if point.note else point


@command("series --order 3", "series --order 5 --cluster tesseract")
@METHOD.option("--order", type=int, default=3, help="The highest power of 1/d; 3 by default.")
@METHOD.option("--cluster", default="plaquette", help="pair, plaquette (the default), cube or tesseract.")
@_dilution
@options.reporting
def series(order: int, cluster: str, disorder: str | None) -> Report:
    """Expand 1/(2 d beta_c) in powers of 1/d.

    This is for the hypercubic lattice in d dimensions. The cluster's coefficients stand beside Bethe's and the exact
    ones.
    """
    from cvmtc.analyses.references import EXACT_SERIES_SOURCE

    terms = cvmtc.series(order, cluster=cluster, disorder=disorder)
    columns = ("order", "coefficient", "bethe", "exact", "is_exact", "bethe_is_exact")
    formula = str(terms[0].coefficient) + "".join(map(_monomial, terms[1 : _ORDER_OF_TITLE + 1])) + " + ..."
    report = Report(columns, rows_of(terms, columns), f"1/(2 d beta_c) = {formula}")
    if not terms[0].exact:
        return replace(report, details=("exact", "is_exact", "bethe_is_exact"))
    of_cluster = _how_far_exact(terms, [term.is_exact for term in terms])
    of_bethe = _how_far_exact(terms, [term.bethe_is_exact for term in terms])
    footnotes = [f"The {cluster.lower()} is {of_cluster}. Bethe is {of_bethe}.", f"exact: {EXACT_SERIES_SOURCE}"]
    return replace(report, footnotes=footnotes, details=("is_exact", "bethe_is_exact"))


def _how_far_exact(terms: list[cvmtc.SeriesTerm], are_exact: list[bool | None]) -> str:
    """The last order up to which a method's coefficients are the exact ones, in words."""
    count = len(list(takewhile(bool, are_exact)))
    is_next_wrong = count < len(terms) and terms[count].exact is not None
    return f"exact through 1/d^{count - 1}" + ("" if is_next_wrong else " at least")


def _monomial(term: cvmtc.SeriesTerm) -> str:
    """One term of the series with its sign, as ` - 1/(3d^2)`."""
    value = term.coefficient
    power = "d" if term.order == 1 else f"d^{term.order}"
    return f" {'-' if value < 0 else '+'} {abs(value.numerator)}/({value.denominator}{power})"


@command("derive", "derive --dim 3 --format latex")
@LATTICE.option("--dim", type=int, metavar="D", help="A dimension; by default d stays a symbol.")
@_dilution
@options.reporting
def derive(dim: int | None, disorder: str | None) -> Report:
    """Derive the plaquette's critical point, step by step."""
    rows = [
        {"step": step.step, "expression": Formula(step.expression, step.latex, partial(_draw, step.equation))}
        for step in cvmtc.derive(dim, disorder=disorder)
    ]
    return Report(("step", "expression"), rows)


def _draw(equation: Any, width: int, unicode: bool) -> str:
    """An equation drawn in two dimensions with characters, for a terminal of this width."""
    import sympy

    return str(sympy.pretty(equation, num_columns=width, use_unicode=unicode))
