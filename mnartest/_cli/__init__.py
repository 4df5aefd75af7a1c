"""The ``mnartest`` command. Nothing heavy is imported until the arguments parse."""

from mnartest._cli.run import main

__all__ = ["main"]
