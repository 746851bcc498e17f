"""The `muascc-train` command."""

from muascc.cli.train.command import main, train

__all__ = ["main", "train"]
