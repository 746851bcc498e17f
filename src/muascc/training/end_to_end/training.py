"""One training of a user's model, as `muascc.fit` and `muascc-train model=…` both run it."""

import json
import logging
import pickle
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from muascc.codecs import trained
from muascc.data.module import ImageDataModule
from muascc.errors import InputError
from muascc.models.classifier import Classifier, check_model_name
from muascc.models.precision import set_precision
from muascc.phy.settings import settings_of
from muascc.plugins import name_of
from muascc.storage import atomic
from muascc.storage.run_folder import RunFolder, set_aside
from muascc.training.end_to_end import identity, trials
from muascc.training.end_to_end.module import EndToEnd
from muascc.training.end_to_end.results import write_scores
from muascc.training.engine import curves
from muascc.training.engine.bound_settings import check_folder, claim, recorded_settings
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import WEIGHTS, Stage, StageStore, Summary
from muascc.training.pipeline import TABLE_FILE
from muascc.training.recipe import ClassifierSettings, Schedule
from muascc.training.setup import common_settings, train_classifier
from muascc.validation import Whole

_NAME = "model"
_VALIDATION_IMAGES = 256

log = logging.getLogger(__name__)


class ModelTraining:
    """Making one checks the model and the settings, and writes nothing. `run` then trains.

    Args:
        arguments: those that the model's class was built with.
        classifier: the clean classifier's settings, for a loss that is a class.
        parts: the channel, the loss and the other arguments of `EndToEnd`.
    """

    def __init__(
        self,
        model: nn.Module,
        arguments: Mapping[str, Any],
        data: ImageDataModule,
        schedule: Schedule,
        classifier: ClassifierSettings,
        runtime: Runtime,
        seed: int,
        **parts: Any,
    ) -> None:
        self.runtime = runtime
        self._seed = Whole(0).check("seed", seed)
        self._classifier = classifier
        torch.manual_seed(self._seed)
        if _is_plain(arguments):
            # As they will be read again, with lists for tuples.
            arguments = json.loads(json.dumps(dict(arguments)))
        instance = trials.new_instance(model, arguments)
        is_new = isinstance(model, nn.Module) and identity.is_newly_built(model, instance)
        self.module = EndToEnd(model, name=_NAME, data=data, schedule=schedule, **parts)
        self._check_settings()
        runtime.announce()
        data.prepare_data()
        self._try_out()
        # Unpickling and fused optimisers leave no count of their writes.
        if is_new and trials.carries_images(self.module, model):
            is_new = instance is not None and trials.carries_images(self.module, instance)
        self._why_not_built = self._why_not_built_from(arguments, instance)
        self._record = trained.ModelRecord(
            name_of(model),
            None if self._why_not_built else dict(arguments),
            settings_of(self.module.channel),
            settings_of(model.transmit_constraint),  # type: ignore[arg-type]
            self.module.channel.users,
            data.image_size,
            data.provenance_with_root(),
        )
        self._start = identity.initial_weights(model, is_new)
        self._settings = self._bound_settings(parts.get("optimizer", "adam"))

    def check_folder(self, out_dir: Path) -> None:
        """Refuse a folder that holds another training."""
        recorded = recorded_settings(out_dir, _NAME)
        if recorded is not None and self._may_stand_for(recorded["initial_weights"], out_dir):
            self._settings["initial_weights"] = recorded["initial_weights"]
        check_folder(out_dir, _NAME, self._settings, [TABLE_FILE])

    def run(self, out_dir: Path, stage_dir: Path, is_kept: bool = True) -> float:
        """Give the model its trained weights, fill `out_dir`, and return the validation loss.

        Args:
            is_kept: False for a temporary folder, which gets no scores.
        """
        self.check_folder(out_dir)
        if is_kept and self._why_not_built:
            log.warning(
                "%s cannot be built again from its folder, since %s. Load its weights with "
                "muascc.load_model(folder, into=your_instance)",
                type(self.module.network).__name__,
                self._why_not_built,
            )
        if recorded_settings(out_dir, _NAME) is None and (out_dir / curves.FILE).is_file():
            set_aside(out_dir, [curves.FILE])
        claim(out_dir, _NAME, self._settings)
        if self._start["random"] and self._start != self._settings["initial_weights"]:
            log.warning(
                "%s holds a training from another random start, which is kept; give a new "
                "out_dir to train from this one",
                out_dir,
            )
        store = StageStore(stage_dir, self._seed)
        self._train_classifier(store)
        stage = Stage(_NAME, self._settings, partial(self._train, out_dir))
        if RunFolder(out_dir, [trained.FILE], stage.key).holds(trained.FILE):
            log.info("Kept the finished weights in %s", out_dir / trained.FILE)
        else:
            store.ensure([stage])
            with RunFolder(out_dir, [trained.FILE], stage.key) as folder:
                folder.make_room()
                weights = (store.folder(stage) / WEIGHTS).read_bytes()
                atomic.write_bytes(out_dir / trained.FILE, weights)
            log.info("Wrote %s", out_dir / trained.FILE)
        trained.load_model(out_dir, into=self.module.network)
        self.module.to(self.runtime.device).eval()
        # A layer that starts at zero may have hidden a leak until now.
        trials.check_transmission(self.module)
        torch.manual_seed(self._seed)
        if is_kept:
            write_scores(self.module, self.runtime, out_dir, stage.key)
        torch.manual_seed(self._seed)
        loss = self.module.validation_figures(_VALIDATION_IMAGES)["val_loss"]
        log.info("Validation loss: %.5g", loss)
        self.runtime.logged(_NAME, {"objective": loss})
        return loss

    def _may_stand_for(self, recorded_start: Mapping[str, Any], out_dir: Path) -> bool:
        """Whether the model's weights are that start, another random one, or where it ended."""
        if self._start["digest"] == recorded_start["digest"]:
            return True
        if self._start["random"] and recorded_start["random"]:
            return True
        file = trained.model_file(out_dir)
        if file is None:
            return False
        trained.read_record(file)  # Refuses a damaged file by its name.
        return self._start["digest"] == identity.weights_digest(load_file(file))

    def _check_settings(self) -> None:
        module = self.module
        schedule = module.schedule
        devices = self.runtime.devices
        users = module.channel.users
        if isinstance(module.channel.snr_db, Tensor):
            raise InputError("the channel's snr_db is a tensor; give a number, or a range")
        if schedule.batch_size % devices:
            raise InputError(
                f"batch_size is {schedule.batch_size}, which {devices} devices cannot share "
                "evenly; change either"
            )
        if schedule.batch_size // devices < users:
            raise InputError(
                f"a device's batch has {schedule.batch_size // devices} image(s) for {users} "
                "users, who each need another one; raise batch_size"
            )
        if schedule.crop and schedule.crop > module.data.image_size:
            raise InputError(
                f"crop is {schedule.crop}, but the images have a side of "
                f"{module.data.image_size}; lower crop, or raise image_size"
            )
        if devices > 1:
            _check_can_travel([type(module.network), module.losses, module.optimizer_class])

    def _try_out(self) -> None:
        module = self.module
        if module.losses.needs_classifier:
            if not module.data.classes:
                raise InputError(
                    "the loss is a class, but the images have none; give class folders"
                )
            settings = self._classifier
            check_model_name(str(settings.name))
            untrained = Classifier(settings.name, len(module.data.classes), settings.zoom, False)
            module.losses.use_classifier(untrained)
        set_precision(module, self.runtime.precision)
        module.to(self.runtime.device)
        with trials.shape_errors_in_one_line(module):
            trials.check_transmission(module)
            trials.check_training_step(module, module.schedule.batch_size // self.runtime.devices)
        module.configure_optimizers()
        module.losses.scoring_tasks()

    def _why_not_built_from(
        self, arguments: Mapping[str, Any], instance: nn.Module | None
    ) -> str | None:
        """None if a later process can build the same network from the `arguments`."""
        kind = type(self.module.network)
        if kind.__module__ == "__main__" or "<locals>" in kind.__qualname__:
            return "it is defined in a script, a notebook or a function, and not in a module"
        if not _is_plain(arguments):
            return "its arguments are not plain numbers, text and lists"
        if instance is None or not trials.is_same_network(self.module, instance):
            return f"arguments={dict(arguments)} do not give this network"
        return None

    def _bound_settings(self, optimizer: object) -> dict[str, Any]:
        module = self.module
        model = module.network
        tasks = [term.task for terms in module.losses.terms for term in terms]
        settings = common_settings(self._seed, module.data, self.runtime) | asdict(module.schedule)
        settings |= {
            "model": identity.model_settings(model),
            "arguments": self._record.arguments,
            "source": identity.source_digests(model, [module.channel, optimizer, *tasks]),
            "initial_weights": self._start,
            "channel": self._record.channel,
            "constraint": self._record.constraint,
            "loss": identity.loss_settings(module.losses),
            "optimizer": identity.part_settings(optimizer),
        }
        if module.losses.needs_classifier:
            settings["classifier"] = asdict(self._classifier)
        return settings

    def _train_classifier(self, store: StageStore) -> None:
        """The ladder's own stage, which a shared stage_dir may hold already."""
        if not self.module.losses.needs_classifier:
            return
        data = self.module.data

        def train(folder: Path, seed: int) -> Summary:
            return train_classifier(self._classifier, data, self.runtime, folder, seed)

        settings = common_settings(self._seed, data, self.runtime) | asdict(self._classifier)
        stage = Stage("classifier", settings, train)
        store.ensure([stage])
        self.module.losses.use_classifier(self.runtime.place(store.network(Classifier, stage)))

    def _train(self, out_dir: Path, folder: Path, seed: int) -> Summary:
        self.module.seed = seed
        self.runtime.fit(self.module, folder, out_dir)
        trained.save_model(self.module.network, self._record, folder / WEIGHTS)
        return {}


def _is_plain(arguments: Mapping[str, Any]) -> bool:
    try:
        json.dumps(dict(arguments), allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def _check_can_travel(parts: object) -> None:
    """DDP's processes get the training by pickle."""
    try:
        pickle.dumps(parts)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"several devices need the model's class, the loss and the optimizer in a module "
            f"({error}); define them at the top level of a file"
        ) from error
