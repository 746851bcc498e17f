"""A training's curves, which go to the trainer's loggers and to a CSV file."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer

from muascc.storage.sheets import write_sheet
from muascc.system.best_effort import best_effort_logging

FILE = "curves.csv"
_WRITING_INTERVAL_S = 5
_DIGITS = 6


class TrainingCurves(Callback):
    """Makes a row of a `ScheduledModule`'s figures every `log_every_n_steps`, and at a validation.

    A row has the number of finished steps, and each figure's mean since the row before. Checkpoints
    hold the rows, so a resumed training writes the file of an unbroken one.

    Attributes:
        file: the CSV, if one is wanted.
    """

    def __init__(self) -> None:
        self.file: Path | None = None
        self._rows: list[dict[str, float]] = []
        self._recent: dict[str, list[float]] = {}
        self._written_at = -math.inf

    def add(self, figures: Mapping[str, float]) -> None:
        """Count one batch's figures towards the next row."""
        for name, value in figures.items():
            self._recent.setdefault(name, []).append(value)

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._rows = []
        self._recent = {}

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self._rows, "recent": self._recent}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._rows = state_dict["rows"]
        self._recent = state_dict["recent"]

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        step = trainer.global_step
        if not trainer.is_global_zero:
            self._recent = {}
            return
        if step == self._last_step:
            # Gradients are being accumulated.
            return
        is_last = step in (pl_module.schedule.steps, trainer.max_steps)
        validates = is_last or step % pl_module.validation_interval == 0
        row_interval = trainer.log_every_n_steps  # type: ignore[attr-defined]
        if validates or (row_interval and step % row_interval == 0):
            self._add_row(trainer, pl_module, validates)
            if is_last or time.monotonic() - self._written_at >= _WRITING_INTERVAL_S:
                self._write()

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero and trainer.global_step > self._last_step:
            # A callback has stopped the training early.
            self._add_row(trainer, pl_module, validates=True)
            self._write()

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        if trainer.is_global_zero:
            self._write()

    @property
    def _last_step(self) -> float:
        return self._rows[-1]["step"] if self._rows else 0

    def _add_row(self, trainer: Trainer, module: Any, validates: bool) -> None:
        figures = {name: fmean(values) for name, values in self._recent.items()}
        self._recent = {}
        if validates:
            figures |= module.validate()
        figures = {name: float(f"{value:.{_DIGITS}g}") for name, value in figures.items()}
        self._rows.append({"step": trainer.global_step, **figures})
        named = {f"{module.name}/{name}": value for name, value in figures.items()}
        for logger in trainer.loggers:
            with best_effort_logging():
                logger.log_metrics(named, trainer.global_step)

    def _write(self) -> None:
        if self.file is not None and self._rows:
            write_sheet(self.file, self._rows)
            self._written_at = time.monotonic()
