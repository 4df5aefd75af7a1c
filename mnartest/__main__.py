"""Run the command line as ``python -m mnartest``."""

from mnartest._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
