"""The layout of `--help`: commands by purpose, and each command's options under headings.

An option is declared through its heading, with the arguments of `click.option`:

    @METHOD.option("--order", type=int, help="Stop the series at this order.")

The help then lists it under "Method", wherever it stands among the command's decorators.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


@dataclass(frozen=True)
class Heading:
    """A group of options in a command's help."""

    title: str

    def option(self, *flags: str, **settings: Any) -> Decorator:
        """`click.option`, for an option that is listed under this heading."""
        return click.option(*flags, cls=_OptionWithHeading, heading=self, **settings)


LATTICE = Heading("Lattice")
HAMILTONIAN = Heading("Spins and couplings")
CONDITIONS = Heading("Conditions")
RANDOM_SAMPLES = Heading("Random samples")
METHOD = Heading("Method")
FINITE_MODEL = Heading("A finite sample instead of a lattice")
MODEL_FILE = Heading("Reading the model's file")
RUNNING = Heading("Running")
OUTPUT = Heading("Output")
_OTHER = Heading("Other")
"""The heading of `--help` itself."""
_HEADINGS = (
    LATTICE, HAMILTONIAN, CONDITIONS, RANDOM_SAMPLES, METHOD, FINITE_MODEL, MODEL_FILE, RUNNING, OUTPUT, _OTHER,
)  # fmt: skip
"""All headings, in the order in which the help lists them."""


class _OptionWithHeading(click.Option):
    def __init__(self, *arguments: Any, heading: Heading, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


class _CommandWithHeadings(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        entries: dict[Heading, list[tuple[str, str]]] = {heading: [] for heading in _HEADINGS}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (entry := option.get_help_record(ctx)):
                entries[getattr(option, "heading", _OTHER)].append(entry)
        for heading in _HEADINGS:
            if entries[heading]:
                with formatter.section(heading.title):
                    formatter.write_dl(entries[heading])


def command(*examples: str) -> Callable[[Command], click.Command]:
    """Make a function a command, whose help ends with these examples of its use."""
    return click.command(cls=_CommandWithHeadings, epilog=example_section(*examples))


def example_section(*examples: str) -> str:
    """The end of a help page. Click leaves the lines of a paragraph that starts with \\b as they are."""
    return "\b\nExamples:\n" + "".join(f"  cvmtc {example}\n" for example in examples)


class CommandsByPurpose(click.Group):
    """The top command. It lists the others under their purposes, each with the whole first line of its docstring."""

    def __init__(self, *arguments: Any, purposes: dict[str, list[click.Command]], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.purposes = purposes
        for commands in purposes.values():
            for member in commands:
                self.add_command(member)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for purpose, commands in self.purposes.items():
            entries = [(f"{member.name:{width}}", (member.help or "").splitlines()[0]) for member in commands]
            with formatter.section(purpose):
                formatter.write_dl(entries)
