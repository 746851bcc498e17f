"""Where and how stages run: devices, precision, checkpoints, progress bars and the logger."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from torch.multiprocessing.spawn import ProcessRaisedException

from muascc.errors import InputError
from muascc.measuring.driver import progress_bar
from muascc.models.precision import PRECISIONS, choose_device, set_precision
from muascc.models.weights import Network
from muascc.system.best_effort import best_effort_logging
from muascc.training.engine import curves
from muascc.training.engine.checkpoints import SafeCheckpointIO, read_checkpoint
from muascc.training.engine.module import ScheduledModule
from muascc.training.engine.stages import CHECKPOINT
from muascc.validation import Count, OneOf, Switch, Whole, validate_fields

_LEAST_ROW_INTERVAL = 20
# Checkpoints hold the rows of the curves, so a long training spaces them out.
_MOST_ROWS = 1000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Runtime:
    """Runs Lightning modules. `conf/train.yaml` explains each value under `trainer`.

    Attributes:
        logs_pictures: whether the `logger` also gets images and their reconstructions.
    """

    accelerator: Annotated[str, OneOf(("auto", "cpu", "gpu"))] = "auto"
    devices: Annotated[int, Whole(1, 64)] = 1
    precision: Annotated[str, OneOf(PRECISIONS)] = "auto"
    checkpoint_steps: Count = 200
    progress: Switch = True
    logger: Logger | None = None
    logs_pictures: bool = False

    def __post_init__(self) -> None:
        validate_fields(self, "trainer.")

    @property
    def device(self) -> torch.device:
        """Where work outside Lightning's loops is done."""
        return choose_device("trainer.accelerator", self.accelerator, self.devices)

    def announce(self) -> None:
        """Say where the work will run, or refuse a device that cannot do it."""
        log.info("device: %s%s", self.device, f" × {self.devices}" * (self.devices > 1))

    def place(self, network: Network) -> Network:
        """`network`, ready to be measured."""
        set_precision(network, self.precision)
        return network.to(self.device).eval()

    def fit(self, module: ScheduledModule, folder: Path, curves_dir: Path | None = None) -> None:
        """Train `module`, going on from the checkpoint in `folder` if there is one.

        Args:
            curves_dir: gets curves.csv, in place of `folder`.
        """
        path = folder / CHECKPOINT
        if path.exists():
            # A damaged one is refused here, before DDP starts its processes.
            read_checkpoint(path)
        module.curves.file = (curves_dir or folder) / curves.FILE
        checkpoints = ModelCheckpoint(
            folder,
            path.stem,
            every_n_train_steps=self.checkpoint_steps,
            enable_version_counter=False,
        )
        with self._trainer(module, module.name, checkpoints, module.schedule.steps) as trainer:
            trainer.fit(module.train(), ckpt_path=path if path.exists() else None)

    def test(self, module: LightningModule, name: str, callback: Callback) -> None:
        """Run `module`'s test batches past `callback`."""
        with self._trainer(module, name, callback) as trainer:
            trainer.test(module, verbose=False)

    def logged(self, name: str, figures: dict[str, Any]) -> dict[str, Any]:
        """Log a stage's final `figures`, and hand them back."""
        if self.logger:
            with best_effort_logging():
                self.logger.log_metrics({f"{name}/{key}": value for key, value in figures.items()})
        return figures

    @contextmanager
    def _trainer(
        self, module: LightningModule, name: str, callback: Callback, steps: int = -1
    ) -> Iterator[Trainer]:
        set_precision(module, self.precision)
        logging.getLogger("pytorch_lightning").setLevel(logging.WARNING)
        logging.getLogger("lightning_fabric").setLevel(logging.WARNING)
        # Spawned, since DDP's usual children would each run the whole command again. Our own
        # environment, since a SLURM job is one task and its launcher does the requeueing.
        strategy: Any = "auto"
        if self.devices > 1:
            may_skip = getattr(module, "may_skip_parameters", False)
            strategy = DDPStrategy(start_method="spawn", find_unused_parameters=may_skip)
            # Otherwise each tensor that the children share holds a file open, and a large
            # network has more of them than the usual limit of 1,024.
            torch.multiprocessing.set_sharing_strategy("file_system")
            # Spawned processes do not inherit the filter on Lightning's warnings below.
            os.environ.setdefault("POSSIBLE_USER_WARNINGS", "off")
        if multiprocessing.get_start_method(allow_none=True) == "loky":
            # A spawned process takes on its parent's default, and does not know joblib's.
            multiprocessing.set_start_method("spawn", force=True)
        with warnings.catch_warnings(), _childrens_input_errors():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield Trainer(
                accelerator=self.device.type,
                devices=self.devices,
                strategy=strategy,
                plugins=[SafeCheckpointIO(), LightningEnvironment()],
                callbacks=[
                    callback,
                    KeepTerminationHandler(),
                    *([StageProgress(name)] if self.progress else []),
                ],
                logger=self.logger or False,
                log_every_n_steps=max(_LEAST_ROW_INTERVAL, steps // _MOST_ROWS),
                max_steps=steps,
                enable_checkpointing=isinstance(callback, ModelCheckpoint),
                enable_model_summary=False,
                enable_progress_bar=False,
                use_distributed_sampler=False,
                inference_mode=False,
                benchmark=False,
            )


@contextmanager
def _childrens_input_errors() -> Iterator[None]:
    """DDP's processes report an error as text; ours become exceptions again."""
    try:
        yield
    except ProcessRaisedException as error:
        kind, _, message = str(error).strip().splitlines()[-1].partition(": ")
        module, _, name = kind.rpartition(".")
        raised = getattr(sys.modules.get(module), name, None)
        if isinstance(raised, type) and issubclass(raised, InputError):
            raise raised(message) from error
        raise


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


class KeepTerminationHandler(Callback):
    """Lightning answers SIGTERM by exiting with status 0, which a scheduler takes for success."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)

    on_test_start = on_train_start
