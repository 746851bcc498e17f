"""The stage that probes one rung, and the rungs that it stores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from muascc.data.samples import groups_of
from muascc.distortion.loading import load_digital_table
from muascc.distortion.rung import Rung, RungCodec
from muascc.training.engine.stages import Stage, Summary
from muascc.training.probe.callback import BitFlipProbe, receivers_file
from muascc.training.probe.module import ProbeModule
from muascc.training.recipe import ProbeSettings
from muascc.training.setup import Setup

_RUNG_FILE = "rung.json"


class Probe:
    """One rung under bit flips.

    Args:
        parent: the last stage whose weights the rung needs.
        module: loads them, once they are trained.
        budget: the rung's bits, unless those are its streams' mean length.
    """

    def __init__(
        self,
        setup: Setup,
        name: str,
        settings: ProbeSettings,
        parent: Stage,
        module: Callable[[], ProbeModule],
        receivers: Sequence[str],
        budget: int | None = None,
    ) -> None:
        self.stage = Stage(name, asdict(settings), self._run, (parent,))
        self._setup = setup
        self._module = module
        self._receivers = receivers
        self._budget = budget

    def rung(self, task: str, codec: RungCodec, details: Mapping[str, Any]) -> Rung:
        """What the finished stage measured for a task and the codec's receiver."""
        store = self._setup.store
        store.verify(self.stage)
        first_file = store.folder(self.stage) / _RUNG_FILE
        path = receivers_file(first_file, self._receivers, codec.receiver)
        (rung,) = load_digital_table(path).ladder(task)
        details = {"name": self.stage.name, **details, **rung.details}
        if self._budget is not None:
            details["mean_bits"] = rung.source_bits
        bits = self._budget or rung.source_bits
        return replace(rung, source_bits=bits, details=details, codec=codec)

    def _run(self, folder: Path, seed: int) -> Summary:
        """Probe the rung, and return its bits and the first receiver's scores on a clean link."""
        runtime = self._setup.runtime
        name = self.stage.name
        module = self._module()
        path = folder / _RUNG_FILE
        groups = groups_of(self._setup.data.dataset(module.settings.split).samples)
        probe = BitFlipProbe(
            name,
            module.settings,
            module.images,
            path,
            self._receivers,
            runtime.logs_pictures,
            groups,
        )
        runtime.test(module, name, probe)
        table = load_digital_table(path)
        figures: dict[str, Any] = {}
        for task, (rung,) in table.ladders.items():
            metric = table.metric_of(task)
            figures["bits"] = rung.source_bits
            figures[str(metric.column)] = metric.score(rung.clean_distortion)
            figures[f"{task}_fit_error"] = rung.fit_error
            if "untuned_error" in rung.details:
                figures["untuned_accuracy"] = 1 - rung.details["untuned_error"]
        return runtime.logged(name, figures)
