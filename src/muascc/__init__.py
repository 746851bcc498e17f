"""Adaptive source-channel coding for multi-user semantic and data communication."""

from importlib import import_module
from typing import TYPE_CHECKING

from muascc.allocation import Plan, Problem, Slot, rescore, solve, solve_many
from muascc.distortion import load_table
from muascc.errors import BudgetError, CeilingError, InputError
from muascc.radio.axes import Channels

if TYPE_CHECKING:
    from muascc.cli.train.measure_codec import measure_codec
    from muascc.evaluation import Scenario, read_result, read_sweep, run_point, run_sweep
    from muascc.measuring.measure import measure
    from muascc.models import load_codec

# These load more than planning needs, and so are imported when they are first used.
_LATER = {
    "Scenario": "evaluation",
    "load_codec": "models",
    "measure": "measuring.measure",
    "measure_codec": "cli.train.measure_codec",
    "read_result": "evaluation",
    "read_sweep": "evaluation",
    "run_point": "evaluation",
    "run_sweep": "evaluation",
}

__all__ = [
    "BudgetError",
    "CeilingError",
    "Channels",
    "InputError",
    "Plan",
    "Problem",
    "Scenario",
    "Slot",
    "load_codec",
    "load_table",
    "measure",
    "measure_codec",
    "read_result",
    "read_sweep",
    "rescore",
    "run_point",
    "run_sweep",
    "solve",
    "solve_many",
]


def __getattr__(name: str) -> object:
    if name not in _LATER:
        raise AttributeError(f"module 'muascc' has no attribute {name!r}")
    return getattr(import_module(f"muascc.{_LATER[name]}"), name)
