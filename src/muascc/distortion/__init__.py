"""Distortion curves, their fit, and the tables that hold them."""

from muascc.distortion.analog import AnalogTable
from muascc.distortion.curves import Logistic, MeasuredCurve, fit_logistic
from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import load_analog_table, load_table, save_table
from muascc.distortion.rung import Rung, RungCodec
from muascc.distortion.table import Table
from muascc.tasks.metrics import TASKS

__all__ = [
    "TASKS",
    "AnalogTable",
    "DistortionTable",
    "Logistic",
    "MeasuredCurve",
    "Rung",
    "RungCodec",
    "Table",
    "fit_logistic",
    "load_analog_table",
    "load_table",
    "save_table",
]
