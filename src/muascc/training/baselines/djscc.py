"""The stages that train DJSCC, and the measuring of its table.

For each loss, one network first trains on all ratios, by sending only its first symbols.
Each ratio's model goes on from there, and a model for a further SNR from that ratio's first.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from muascc.codecs.analog import CheckedAnalog
from muascc.codecs.chain import Chain
from muascc.data.samples import groups_of
from muascc.distortion.analog import PAPER_LOSS, AnalogModel, AnalogTable
from muascc.measuring.curves import snr_curves
from muascc.measuring.driver import Columns, on_subset
from muascc.measuring.ladders import snr_levels
from muascc.measuring.table_file import write_table
from muascc.models.baselines.djscc import Djscc
from muascc.models.metrics import displayable, ms_ssim, psnr_db
from muascc.models.weights import save_network
from muascc.phy import AWGN
from muascc.tasks.built_in import MsSsim
from muascc.tasks.metrics import LOSSES
from muascc.training.baselines.receivers import CLEAN, TUNED, Baseline, tuning_stage
from muascc.training.baselines.recipe import BaselineSettings
from muascc.training.end_to_end.module import EndToEnd
from muascc.training.engine.stages import WEIGHTS, Stage, Summary
from muascc.training.recipe import Schedule
from muascc.training.setup import Setup
from muascc.training.validation import plain_batches

DJSCC_FILE = "djscc.json"
_STRONG_LOSS = LOSSES[0]


class Variant(NamedTuple):
    """What tells one DJSCC model from another."""

    loss: str
    ratio: float
    snr_db: float

    @property
    def name(self) -> str:
        return f"djscc-{self.loss}-{self.ratio:g}-{self.snr_db:g}dB"

    @property
    def classifier(self) -> str:
        """The paper's models feed the clean classifier, and the others the tuned one."""
        return CLEAN if self.loss == PAPER_LOSS else TUNED


class RandomLink(nn.Module):
    """Passes a batch through one of `models`, each image at one of `snrs_db`."""

    def __init__(self, models: Sequence[nn.Module], snrs_db: Sequence[float]) -> None:
        super().__init__()
        self.models = nn.ModuleList(models)
        self.snrs_db = torch.tensor(snrs_db, dtype=torch.float32)

    def forward(self, images: Tensor) -> Tensor:
        model = self.models[int(torch.randint(len(self.models), ()))]
        drawn = self.snrs_db[torch.randint(len(self.snrs_db), (len(images), 1))]
        return displayable(model(images, drawn.to(images.device)))


class DjsccStages:
    """DJSCC's stages on one setup's data and clean classifier.

    Attributes:
        models: the stage that trains each variant.
    """

    def __init__(self, setup: Setup, settings: BaselineSettings) -> None:
        self.setup, self.settings = setup, settings
        own = settings.djscc
        self._main_snrs = list(dict.fromkeys(map(float, [*own.snrs_db, *own.main_snrs_db])))
        self._test_snrs = sorted({*map(float, own.test_snrs_db), *self._main_snrs})
        self.models: dict[Variant, Stage] = {}
        anchor = self._add_models(PAPER_LOSS, own.steps, None)
        self._add_models(_STRONG_LOSS, own.ms_ssim_steps, anchor)
        strong = [stage for variant, stage in self.models.items() if variant.classifier == TUNED]
        tuned = tuning_stage(
            setup,
            "djscc",
            settings.tuning,
            lambda: RandomLink(list(map(self._checked, strong)), own.tuning_snrs_db),
            {"snrs_db": list(own.tuning_snrs_db)},
            strong,
        )
        self.classifiers = {CLEAN: setup.classifier, TUNED: tuned}

    def measure(self, out_dir: Path) -> None:
        """Train what is missing, and write the table into `out_dir`."""
        self.setup.store.ensure(self.models.values())
        baseline = Baseline(self.setup, out_dir, self.classifiers, self.settings.recorded("djscc"))
        scores = {variant: self._scores(variant, baseline, out_dir) for variant in self.models}
        models = tuple(self._measured(variant, scores, out_dir) for variant in self.models)
        lost = baseline.scorer.lost([MsSsim(), baseline.tasks[CLEAN]])
        silent = {task: fmean(lost[task]) for task in baseline.context.tasks}
        table = AnalogTable(models, silent, **baseline.context.fields)
        write_table(table, out_dir / DJSCC_FILE, baseline.scorer.key)

    def _add_models(self, loss: str, anchor_steps: int, start: Stage | None) -> Stage:
        """Add every model of one loss, and return their anchor."""
        own, ratios = self.settings.djscc, list(self.settings.bandwidth_ratios)

        def stage(name: str, steps: int, rate: float, parent: Stage | None, **link: Any) -> Stage:
            schedule = Schedule(steps, own.batch_size, own.crop, rate)
            shape = {"channels": own.channels, "stride": own.stride}
            link |= {"distortion": loss}
            settings = self.setup.common | asdict(schedule) | shape | link
            run = partial(self._train, name, schedule, link, parent)
            return Stage(name, settings, run, (parent,) if parent else ())

        anchor = stage(
            f"djscc-{loss}-anchor",
            anchor_steps,
            own.learning_rate,
            start,
            snr_db=self._main_snrs[0],
            bandwidth_ratios=ratios,
        )
        for ratio in ratios:
            main, parent = ratio == self.settings.main, anchor
            for snr_db in self._main_snrs if main else map(float, own.snrs_db):
                variant = Variant(loss, ratio, snr_db)
                self.models[variant] = stage(
                    variant.name,
                    own.main_steps if main and parent is anchor else own.model_steps,
                    own.model_learning_rate,
                    parent,
                    snr_db=snr_db,
                    bandwidth_ratios=[ratio],
                )
                parent = self.models[Variant(loss, ratio, self._main_snrs[0])]
        return anchor

    def _network(self, stage: Stage) -> Djscc:
        return self.setup.store.network(Djscc, stage)

    def _checked(self, stage: Stage) -> CheckedAnalog:
        return CheckedAnalog(self.setup.runtime.place(self._network(stage)))

    def _train(
        self,
        name: str,
        schedule: Schedule,
        link: dict[str, Any],
        parent: Stage | None,
        folder: Path,
        seed: int,
    ) -> Summary:
        own, data, runtime = self.settings.djscc, self.setup.data, self.setup.runtime
        ratio = link["bandwidth_ratios"][-1]
        torch.manual_seed(seed)
        if parent:
            network = self._network(parent).narrowed(ratio)
        else:
            network = Djscc(ratio, own.channels, own.stride)
        channel = AWGN(link["snr_db"])
        training = EndToEnd(
            network,
            channel,
            loss=link["distortion"],
            optimizer="muon",
            bandwidth_ratios=link["bandwidth_ratios"],
            name=name,
            data=data,
            schedule=schedule,
            seed=seed,
        )
        runtime.fit(training, folder)
        save_network(network, folder / WEIGHTS)
        torch.manual_seed(seed)
        chain = Chain(runtime.place(network), channel)
        figures = []
        with torch.no_grad():
            for images, _ in plain_batches(data, "val", runtime.device):
                received = displayable(chain.send(images[:, None]).images[:, 0])
                figures.append(torch.stack([ms_ssim(received, images), psnr_db(received, images)]))
        similarity, psnr = torch.cat(figures, dim=1).mean(dim=1).tolist()
        return runtime.logged(name, {"val_ms_ssim": similarity, "val_psnr_db": psnr})

    def _scores(self, variant: Variant, baseline: Baseline, out_dir: Path) -> list[Columns]:
        """At each SNR. The main ratio gets every image at the SNRs that it was trained at."""
        setup = self.setup
        stage = self.models[variant]
        model = self._checked(stage)
        levels = snr_levels(model, setup.runtime.device, self._test_snrs, setup.recipe.seed)
        main_snrs = self._main_snrs if variant.ratio == self.settings.main else []
        full = list(map(self._test_snrs.index, main_snrs))
        levels = on_subset(levels, self.settings.subset, full)
        tasks = [MsSsim(), baseline.tasks[variant.classifier]]
        weights = setup.store.reference(stage, out_dir)
        return baseline.scorer.score(tasks, variant.name, weights["sha256"], levels)

    def _measured(
        self, variant: Variant, scores: Mapping[Variant, list[Columns]], out_dir: Path
    ) -> AnalogModel:
        """A variant's curves. Each point leans on the nearest that has every image."""
        store = self.setup.store
        at_main_ratio = scores[variant._replace(ratio=self.settings.main)]
        full = {snr_db: at_main_ratio[self._test_snrs.index(snr_db)] for snr_db in self._main_snrs}
        groups = groups_of(self.setup.data.dataset("fit").samples)
        curves = snr_curves(self._test_snrs, scores[variant], full, groups)
        details = {
            "name": variant.name,
            "images": [len(level[variant.classifier]) for level in scores[variant]],
            **store.summary(self.models[variant]),
            "weights": {
                "djscc": store.reference(self.models[variant], out_dir),
                "classifier": store.reference(self.classifiers[variant.classifier], out_dir),
            },
        }
        return AnalogModel(variant.ratio, variant.snr_db, variant.loss, curves, details)
