"""Distortion curves, their fit, and the tables that hold them."""

from muascc.distortion.analog import AnalogTable
from muascc.distortion.curves import Logistic, MeasuredCurve, fit_logistic
from muascc.distortion.loading import load_analog_table, load_table, save_table
from muascc.distortion.table import TASKS, DistortionTable, Rung, RungCodec, Table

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
