"""One progress bar for each stage."""

from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer

from muascc.measuring.driver import progress_bar


class StageProgress(Callback):
    """Counts a stage's batches, from where it resumed."""

    def __init__(self, name: str) -> None:
        self._name = name

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar = progress_bar(
            self._name, trainer.max_steps, trainer.global_step, trainer.is_global_zero
        )

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        batches = int(trainer.num_test_batches[0])
        self._bar = progress_bar(self._name, batches, shown=trainer.is_global_zero)

    def on_train_batch_end(self, *args: Any, **kwargs: Any) -> None:
        self._bar.update()

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar.close()

    on_test_batch_end = on_train_batch_end
    on_test_end = on_train_end
