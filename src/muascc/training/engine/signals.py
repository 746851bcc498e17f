"""Leaves SIGTERM to whoever handled it before Lightning."""

import signal
import threading

from pytorch_lightning import Callback, LightningModule, Trainer


class KeepTerminationHandler(Callback):
    """Lightning answers SIGTERM by exiting with status 0, which a scheduler takes for success."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)

    on_test_start = on_train_start
