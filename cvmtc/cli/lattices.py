"""The commands that describe a lattice: lattices, regions and sweep."""

from __future__ import annotations

from typing import Any

import click

import cvmtc
from cvmtc.cli import options
from cvmtc.cli.critical import searched_footnotes
from cvmtc.cli.lists import REALS
from cvmtc.cli.parameters import Scan, Setting
from cvmtc.output.report import Report, rows_of


@click.command(epilog=options.examples("lattices", "lattices my.toml"))
@click.argument("names", nargs=-1, metavar="[NAME|FILE]...")
@options.reporting
def lattices(names: tuple[str, ...]) -> Report:
    """List the lattices and their clusters."""
    columns = ("lattice", "dim", "cluster", "sites", "default")
    footnotes = [
        "sites: in the largest basic cluster. Every lattice takes auto, loops:N and the rungs of `table --lattice`.",
        "square and cubic take blocks, such as 3x3 or 2x2x3; --dim D takes pair, plaquette, cube and tesseract.",
    ]
    return Report(columns, rows_of(cvmtc.list_lattices(names or None), columns), footnotes=footnotes)


@click.command(epilog=options.examples("regions --dim 3 --cluster cube", "regions --lattice fcc --plot regions.png"))
@options.together(options.lattice, options.cluster, options.plot("the clusters and their Hasse diagram"))
@options.reporting
def regions(lattice: str | None, settings: list[Setting], plot: str | None, **given: Any) -> Report:
    """Show the regions and messages of an approximation."""
    scan = Scan(lattice, settings)
    if plot:
        scan.single("--plot")
    columns = ("size", "counting_number", "per_site", "ancestors", "fields", "parent_to_child_fields", "gauge_free")
    kinds = scan.run(lambda each: cvmtc.list_regions(each, **given), columns)
    if plot:
        from cvmtc.plots.regions import plot_regions

        plot_regions(kinds, plot)
    footnotes = [
        "fields: those that one region receives, beside those of parent-to-child messages for the same moments."
    ]
    if not all(kind.gauge_free for kind in kinds):
        footnotes.append("Where the paper's fields are not gauge-free, the solvers use a basis that is.")
    return scan.label(Report(columns, rows_of(kinds, columns), footnotes=footnotes))


@click.command(
    epilog=options.examples(
        "sweep --dim 2 --temperatures 1.5:3.5:41 --plot thermodynamics.pdf",
        "sweep --lattice cubic --cluster cube --temperatures 4,5 --fields 0,0.1 --csv",
        "sweep --dim 3 --temperatures 4 --messages",
    )
)
@options.together(options.lattice, options.cluster, options.coupling)
@click.option("--temperatures", type=REALS, required=True, help="As 2,2.5,3 or 1.5:3.5:41 (start, stop, count).")
@click.option("--fields", "--field", type=REALS, default="0", help="Likewise; zero by default.")
@click.option("--messages", is_flag=True, help="Add the paper's U, u_P and u_L (hypercubic plaquette).")
@options.together(options.supercell, options.plot("the curves"))
@options.reporting
def sweep(lattice: str | None, settings: list[Setting], plot: str | None, **given: Any) -> Report:
    """Compute thermodynamics over temperature and field."""
    scan = Scan(lattice, settings)
    plotted = scan.single("--plot") if plot else None
    columns = (
        "temperature", "field", "phase", "free_energy", "energy", "entropy", "magnetization", "order_parameter",
        "specific_heat", "susceptibility", "status", *(("U", "u_P", "u_L") if given["messages"] else ()),
        "wavevector", "supercells", "note", "cluster",
    )  # fmt: skip
    points = scan.run(lambda each: cvmtc.sweep(each, strict=False, **given), columns)
    if plot:
        from cvmtc.analyses.comparisons import comparisons
        from cvmtc.plots.thermodynamics import plot_sweep

        plot_sweep(points, comparisons(lattice=plotted, **given), plot)
    clusters = list(dict.fromkeys(point.cluster for point in points))
    is_uniform = not any(any(point.wavevector or ()) for point in points)
    report = Report(
        columns,
        rows_of(points, columns),
        details=["supercells", *["wavevector"] * is_uniform, *["cluster"] * (len(clusters) == 1)],
        footnotes=[*[f"cluster: {clusters[0]}"] * (len(clusters) == 1), *searched_footnotes(points)],
        styles=dict.fromkeys(columns[3:], "{:.8g}".format),
    )
    return scan.label(report)
