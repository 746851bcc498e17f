"""A table for pictures of another size than those that it was measured on."""

import math
from dataclasses import asdict, replace
from typing import TypeVar

from muascc.distortion.analog import AnalogTable
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.table import DistortionTable, Rung

Table = TypeVar("Table", DistortionTable, AnalogTable)


def resized(table: Table, size: tuple[int, int] | None) -> Table:
    """An extrapolation, at the same quality for the same bits a pixel.

    A rung's bits grow with the pixels, and so many errors harm its stream as much as before.
    Features keep their bits, as their backbone sees the same square. A table that names no size
    is taken to be of this one.
    """
    if size is None or size == table.image_size:
        return table
    if table.image_size is None:
        return replace(table, image_size=size)
    measured = table.measured_size or table.image_size
    if isinstance(table, AnalogTable):
        return replace(table, image_size=size, measured_size=measured)
    factor = math.prod(size) / math.prod(table.image_size)
    ladders = {
        task: tuple(_scaled(rung, factor) for rung in rungs)
        for task, rungs in table.ladders.items()
    }
    return replace(table, ladders=ladders, image_size=size, measured_size=measured)


def _scaled(rung: Rung, factor: float) -> Rung:
    if rung.codec is not None and rung.codec.kind == "features":
        return rung

    def thinned(curve: MeasuredCurve) -> MeasuredCurve:
        # The odds are divided, so that rates stay in order and ½ stays ½.
        bers = (b / (factor * (1 - 2 * b) + 2 * b) if b < 0.5 else b for b in curve.ber)
        return replace(curve, ber=tuple(bers))

    details = dict(rung.details)
    if "mse" in details:
        details["mse"] = asdict(thinned(MeasuredCurve(**details["mse"])))
    return replace(
        rung,
        source_bits=rung.source_bits * factor,
        logistic=replace(rung.logistic, midpoint=rung.logistic.midpoint - math.log10(factor)),
        measured=None if rung.measured is None else thinned(rung.measured),
        details=details,
    )
