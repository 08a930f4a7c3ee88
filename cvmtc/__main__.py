"""The `cvmtc` command and `python -m cvmtc`. It imports next to nothing until it has a handler for Ctrl-C."""

import os
import signal


def _leave(*_: object) -> None:
    """Exit at once on a Ctrl-C during the imports. After them, `cli.process` handles the signal."""
    try:
        os.write(2, b"interrupted\n")
    finally:
        os._exit(130)


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)  # there is nothing to clean up yet

    from cvmtc.cli import main as run_command

    run_command()


if __name__ == "__main__":
    main()
