"""Options that several commands share, and the one path from a command's report to the writer."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from cvmtc.cli.delivery import Delivery
from cvmtc.cli.help import CONDITIONS, HAMILTONIAN, METHOD, OUTPUT, RUNNING, Command, Decorator
from cvmtc.cli.lists import DISORDERS, REAL, REALS
from cvmtc.cli.process import holding_interrupts
from cvmtc.errors import InputError
from cvmtc.files import check_writable
from cvmtc.output.overwriting import noting_if_shorter
from cvmtc.output.progress_bar import progress_bar
from cvmtc.output.report import Report
from cvmtc.output.writer import FORMATS, Destination, say

_INPUTS = ("file", "model", "lattice", "regions", "evidence")
"""The options that name a file to read."""
_ATAT = ("lat.in", "clusters.out", "eci.out")
"""The files that are read from an ATAT folder."""
_OUTPUTS = ("output", "plot", "marginals", "correlations", "mode", "boundaries")
"""The options that name a file to write."""


def together(*decorators: Decorator) -> Decorator:
    """One decorator that acts as these would, written one above the other."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def one_of(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


def plot(what: str) -> Decorator:
    """The option `--plot`, for a command that draws `what`."""
    return OUTPUT.option("--plot", metavar="FILE", help=f"Draw {what} (.png, .svg or .pdf).")


cluster = METHOD.option(
    "--cluster",
    metavar="NAME",
    help="The basic cluster: pair (Bethe), a name that `cvmtc lattices` lists, a block such as 3x3, loops:N, "
    "diameter:N, or auto for the best of several sizes. The default is plaquette with --dim, and else the one that "
    "`cvmtc lattices` marks.",
)
coupling = HAMILTONIAN.option(
    "--coupling", type=REAL, default=1.0, help="Multiplies every interaction; -1 is the antiferromagnet."
)
supercell = METHOD.option(
    "--supercell",
    metavar="CELL",
    help="Also look for order with this supercell: its sides, 1x1x8, or its vectors, '1,1;1,-1'.",
)
composition = CONDITIONS.option(
    "--composition",
    "--compositions",
    "compositions",
    type=REALS,
    help="Fix the fraction of up spins, as in an alloy, instead of the field. It may be a list.",
)
KINDS = (
    "diluted:P (keep a fraction P of the bonds), sites:P (of the sites), pm:P (reverse a fraction P of the bonds), "
    "binary:P:R (multiply them by R), or gaussian:MEAN (bonds of variance 1)"
)
disorder = HAMILTONIAN.option(
    "--disorder", "disorders", type=DISORDERS, help=f"Average over quenched disorder: {KINDS}. P may be a list."
)
scheduler = RUNNING.option("--scheduler", metavar="tcp://HOST:PORT", help="Run on this Dask cluster instead.")
resume = RUNNING.option("--resume", is_flag=True, help="Keep the samples that the run with this -o FILE has finished.")
output = OUTPUT.option("-o", "--output", metavar="FILE", help="Write to this file instead of standard output.")
regions = METHOD.option("--regions", metavar="FILE", help="The basic clusters: the sites of one on each line.")


def _flag(option: click.Parameter) -> str:
    """The long form of an option, for a message."""
    return next((flag for flag in option.opts if flag.startswith("--")), option.opts[0])


def refuse(names: Iterable[str], reason: str) -> None:
    """Stop if one of these options was given: ignoring it would answer another question than the one asked."""
    context = click.get_current_context()
    flags = {option.name: _flag(option) for option in context.command.params}
    for name in names:
        if context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
            raise InputError(f"{flags[name]} {reason}; leave it out")


def check_files() -> None:
    """Check, before any work, that every output can be written, and that none would replace an input or another output.

    After the work, a note tells of each text file that has become shorter.
    """
    context = click.get_current_context()
    options = context.params
    inputs = [options[name] for name in _INPUTS if options.get(name)]
    if inputs.count("-") > 1:
        raise InputError("only one input can be standard input; put the other in a file")
    used = _files_read(inputs)
    for name in _OUTPUTS:
        if (path := options.get(name)) is None or (name, path) == ("output", "-"):
            continue
        if path == "-":
            raise InputError(f"--{name} needs a file name, since the rows go to standard output")
        if name == "plot" and Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"cannot tell the format of the plot {path}; end its name in .png, .svg or .pdf")
        if os.path.realpath(path) in used and path != os.devnull:
            raise InputError(f"{path} is also an input or another output of this command; choose another name")
        check_writable(path)
        used.add(os.path.realpath(path))
        if name != "plot":
            context.with_resource(noting_if_shorter(path))


def _files_read(inputs: list[str]) -> set[str]:
    """The real paths of these inputs, and of any files of ATAT in them or beside them."""
    folders = [*inputs, *(str(Path(path).parent) for path in inputs)]
    candidates = inputs + [os.path.join(folder, name) for folder in folders for name in _ATAT]
    return {os.path.realpath(path) for path in candidates if os.path.isfile(path)}


def destination() -> Destination:
    """Where the running command's rows go."""
    options = click.get_current_context().params
    if options["csv"] and options["format"] not in (None, "csv"):
        raise InputError(f"--csv contradicts --format {options['format']}; give one of them")
    name = "csv" if options["csv"] else options["format"] or "table"
    return Destination(name, None if options["output"] == "-" else options["output"])


def reporting(command: Callable[..., Report]) -> Command:
    """Make a command of a function that returns a report.

    The command adds the output options, checks the files, shows progress, and writes the report. If the function stops
    early, it writes the rows that are finished. It returns the exit status.
    """

    @OUTPUT.option("--format", type=one_of(*FORMATS), help="By default a table for people, even in a file or a pipe.")
    @OUTPUT.option("--csv", is_flag=True, help="Short for --format csv.")
    @output
    @functools.wraps(command)
    def run(**options: Any) -> int:
        check_files()
        to = destination()
        delivery = click.get_current_context().obj = Delivery(to)
        arguments = {name: value for name, value in options.items() if name not in ("format", "csv", "output")}
        try:
            with progress_bar() as delivery.display:
                report = command(**arguments)
        except (KeyboardInterrupt, Exception) as error:
            if delivery.is_list or isinstance(error, KeyboardInterrupt):
                with holding_interrupts():
                    delivery.write_unfinished()
            raise
        with holding_interrupts():
            has_failed = delivery.finish(report)
        suffix = Path(to.path or "").suffix.lower()[1:]
        if suffix in ("csv", "json") and not (options["format"] or options["csv"]):
            say(f"note: the file holds a table for people; add --format {suffix} for {suffix.upper()}")
        return 3 if has_failed else 0

    return run
