"""The command line. A command calls one public function and hands its rows to the writer.

Nothing here imports numpy or the like until a command runs, so `--help` is instant.

The commands are in the modules that `_PURPOSES` names. `options` and `bundles` hold the options that they share,
`parameters` repeats a command over a list, and `delivery` writes the rows as they come.
"""

from __future__ import annotations

import gc
import os
import sys
import warnings

import click

from cvmtc import __version__
from cvmtc.cli import critical, extrapolate, lattices, paper, process, samples, solve, sweep
from cvmtc.cli.help import CommandsByPurpose, example_section
from cvmtc.errors import InputError, NoAnswerError
from cvmtc.output.report import printable
from cvmtc.output.writer import say

_PURPOSES = {
    "Start here: T_c, and the paper's results": [critical.critical, paper.table, paper.series, paper.derive],
    "Infinite lattices": [sweep.sweep, extrapolate.extrapolate],
    "Finite samples": [solve.solve, samples.generate, samples.ensemble],
    "Lattices and their files": [lattices.lattices, lattices.regions, lattices.convert],
}
"""Every command, as `cvmtc --help` lists it."""
_EXAMPLES = example_section(
    "critical --dim 3",
    "table --dims 2-6",
    "series --order 3",
    "critical --lattice fcc --cluster tetrahedron-octahedron",
    "generate --lattice square --size 64 | cvmtc solve - --beta 0.4",
)


@click.group(
    cls=CommandsByPurpose,
    purposes=_PURPOSES,
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="cvmtc %(version)s")
def cli() -> None:
    """Critical temperatures of Ising models by the gauge-free cluster variation method.

    H = -sum J s s' - h sum s, with s = +1 or -1 and k_B = 1. The exit status is 0 for an answer, 2 for bad input, and 3
    if some row has no trustworthy answer. `cvmtc COMMAND --help` lists a command's options.
    """


def run(arguments: list[str]) -> int:
    """Run a command and return its exit status."""
    try:
        return int(cli.main(arguments or ["--help"], "cvmtc", standalone_mode=False) or 0)
    except click.UsageError as error:
        hint = f" See '{error.ctx.command_path} --help'." if error.ctx else ""
        sentence = error.format_message().rstrip(".")
        if not sentence.endswith("?"):
            sentence += "."
        message, status = sentence + hint, 2
    except InputError as error:
        message, status = str(error), 2
    except NoAnswerError as error:
        message, status = str(error), 3
    except MemoryError:
        message, status = "out of memory. Choose a smaller cluster or model", 3
    except OSError as error:
        message, status = f"{error.strerror or error}. Check the disk and the paths", 2
    except (click.Abort, KeyboardInterrupt):
        return process.INTERRUPTED
    except (Exception, SystemExit):  # Ctrl-C also ends the reader of a pipe
        if process.interruption.is_set():
            return process.INTERRUPTED
        raise
    if process.interruption.is_set():
        return process.INTERRUPTED
    say(f"Error: {message}")
    return status


def main() -> None:
    """Set the process up, run the command of `sys.argv`, and exit with its status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only slow them down
    gc.set_threshold(200_000)  # at the default, collecting takes a fifth of the time that imports do
    process.prepare_streams()
    warnings.formatwarning = lambda message, *_, **__: f"note: {printable(str(message))}\n"
    status = process.INTERRUPTED
    with process.catching_interrupts():
        status = run(sys.argv[1:])
    process.flush_streams()
    if process.interruption.is_set():
        process.exit_interrupted()
    gc.freeze()  # no garbage need be collected on the way out
    sys.exit(status)
