"""The `cvmtc` command and `python -m cvmtc`. It imports next to nothing before Ctrl-C is in hand."""

import os
import signal


def _leave(*_: object) -> None:
    os._exit(130)


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)  # there is nothing to clean up yet

    from cvmtc.cli import main as run_command

    run_command()


if __name__ == "__main__":
    main()
