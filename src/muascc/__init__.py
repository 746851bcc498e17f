"""Adaptive source-channel coding for multi-user semantic and data communication."""

from importlib import import_module
from typing import TYPE_CHECKING

from muascc.allocation import Plan, Problem, Slot, rescore, solve, solve_many
from muascc.compat.moved import redirect_imports
from muascc.distortion import load_table
from muascc.errors import BudgetError, CeilingError, InputError
from muascc.radio.axes import Channels

if TYPE_CHECKING:
    from muascc.compat.measure_codec import measure_codec
    from muascc.evaluation import Scenario, read_result, read_sweep, run_point, run_sweep
    from muascc.measuring.measure import measure
    from muascc.models import load_codec

# These load more than planning needs, and so are imported when they are first used.
_LATER = dict.fromkeys(
    ("Scenario", "read_result", "read_sweep", "run_point", "run_sweep"), "evaluation"
)
_LATER |= {"load_codec": "models", "measure": "measuring.measure"}
_LATER |= {"measure_codec": "compat.measure_codec"}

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

redirect_imports()


def __getattr__(name: str) -> object:
    if name not in _LATER:
        raise AttributeError(f"module 'muascc' has no attribute {name!r}")
    return getattr(import_module(f"muascc.{_LATER[name]}"), name)
