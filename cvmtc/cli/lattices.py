"""The commands that describe a lattice: lattices, regions and convert."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

import cvmtc
from cvmtc.cli import bundles, options, parameters
from cvmtc.cli.bundles import LatticeChoice
from cvmtc.cli.help import LATTICE, command
from cvmtc.cli.lists import NAMES
from cvmtc.output.report import Report, rows_of
from cvmtc.output.writer import write_text

_structure_options = options.together(
    LATTICE.option(
        "--species",
        type=NAMES,
        help="The elements or site labels that carry a spin, in a CIF or another bare structure.",
    ),
    parameters.set_values,
    bundles.unit,
)


def _as_given(choice: LatticeChoice, command_name: str) -> Any:
    """The lattice's name or path, which need have no couplings yet. With `--set`, the lattice with those values."""
    return choice.scan().single(command_name)["lattice"] if choice.settings else choice.lattice


@command("lattices", "lattices my.toml", "lattices --lattice my.toml")
@click.argument("names", nargs=-1, metavar="[NAME|FILE]...")
@bundles.choosing(
    LATTICE.option("--lattice", metavar="NAME|FILE", help="List this lattice's shells of neighbours instead."),
    _structure_options,
)
@options.reporting
def lattices(names: tuple[str, ...], choice: LatticeChoice, species: list[str] | None) -> Report:
    """List lattices and their clusters, or shells of neighbours.

    By default it lists the clusters of the built-in lattices; with names or files, those of these lattices. --lattice
    lists the distances between the sites of one lattice or structure, to help you write its bonds.
    """
    if choice.lattice is not None:
        if names:
            raise cvmtc.InputError("give either --lattice, for its shells, or names, for their clusters")
        return _shells_report(cvmtc.list_shells(_as_given(choice, "lattices"), species=species, unit=choice.unit))
    options.refuse(("species", "settings", "unit"), "goes with --lattice")
    columns = ("lattice", "dim", "cluster", "sites", "default")
    footnotes = [
        "sites: in the largest basic cluster. Every lattice takes auto, loops:N and the rungs of `table --lattice`.",
        "square and cubic take blocks, such as 3x3 or 2x2x3; --dim D takes pair, plaquette, cube and tesseract.",
    ]
    return Report(columns, rows_of(cvmtc.list_lattices(names or None), columns), footnotes=footnotes)


def _shells_report(shells: list[cvmtc.NeighbourShell]) -> Report:
    columns = ("shell", "distance", "species", "count", "J", "per_cell", "from", "to", "offset", "unit")
    rows = [{**vars(shell), "from": shell.source, "to": shell.target, "offset": list(shell.offset)} for shell in shells]
    unit = f"in {shells[0].unit}, " if shells[0].unit else ""
    footnotes = [
        f"J: {unit}for H = -sum J s s' with each bond counted once. count: such neighbours of the site `from`.",
        *filter(None, [shells[0].symmetry]),
    ]
    details = ["unit"] if shells[0].species else ["unit", "species"]
    return Report(columns, rows, footnotes=footnotes, details=details, styles={"distance": "{:.5g}".format})


@command("convert my-atat-folder -o alloy.toml", "convert POSCAR --species Cr -o my.toml")
@click.argument("lattice", metavar="INPUT")
@bundles.choosing(_structure_options)
@options.output
def convert(choice: LatticeChoice, species: list[str] | None, output: str | None) -> None:
    """Write any lattice input as a commented lattice file.

    INPUT is a built-in lattice, a lattice file, an ATAT folder, or a structure such as a CIF or a POSCAR.
    """
    options.check_files()
    text = cvmtc.convert(_as_given(choice, "convert"), species=species, unit=choice.unit)
    write_text(text, None if output == "-" else output)


@command("regions --dim 3 --cluster cube", "regions --lattice fcc --plot regions.png")
@options.together(bundles.lattice_choice, options.cluster, options.plot("the clusters and their Hasse diagram"))
@options.reporting
def regions(choice: LatticeChoice, cluster: str | None, plot: str | None) -> Report:
    """Show the regions and messages of an approximation."""
    scan = choice.scan()
    if plot:
        scan.single("--plot")
    columns = (
        "size",
        "counting_number",
        "per_site",
        "ancestors",
        "fields",
        "parent_to_child_fields",
        "gauge_free",
        "states",
    )
    kinds = scan.run(partial(cvmtc.list_regions, cluster=cluster), columns)
    if plot:
        from cvmtc.plots.regions import plot_regions

        plot_regions(kinds, plot)
    is_binary = all(kind.states == 2**kind.size for kind in kinds)
    footnotes = [
        "fields: those that one region receives, beside those of parent-to-child messages for the same moments."
    ]
    if not all(kind.gauge_free for kind in kinds):
        footnotes.append("Where the paper's fields are not gauge-free, the solvers use a basis that is.")
    details = ["states"] if is_binary else []
    return scan.label(Report(columns, rows_of(kinds, columns), footnotes=footnotes, details=details))
