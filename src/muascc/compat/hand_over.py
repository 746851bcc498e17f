"""A callback that users' copies of the commands' configs may name."""

from hydra.experimental.callback import Callback


class HandOver(Callback):
    """Has nothing to do, as a command starts its own multiruns."""
