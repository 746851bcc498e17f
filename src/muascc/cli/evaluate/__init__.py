"""The `muascc-evaluate` command."""

from muascc.cli.evaluate.command import evaluate, main

__all__ = ["evaluate", "main"]
