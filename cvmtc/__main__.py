"""`python -m cvmtc`."""

from cvmtc.cli import main

if __name__ == "__main__":
    main()
