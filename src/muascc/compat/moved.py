"""Released modules that have moved, which stay importable under their old names."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "muascc.allocation.options": "muascc.distortion.options",
    "muascc.allocation.options.menu": "muascc.compat.offers",
    "muascc.atomic": "muascc.storage.atomic",
    "muascc.cli.hand_over": "muascc.compat.hand_over",
    "muascc.distortion.fit": "muascc.distortion.curves",
    "muascc.evaluation.simulation.scores": "muascc.evaluation.simulation",
    "muascc.evaluation.simulation.scores.comparison": "muascc.evaluation.simulation.image_scores",
    "muascc.evaluation.simulation.scores.image_scores": "muascc.evaluation.simulation.image_scores",
    "muascc.models.bitstream": "muascc.models.hyperprior.bitstream",
    "muascc.models.codec": "muascc.models.hyperprior.network",
    "muascc.models.djscc": "muascc.models.baselines.djscc",
    "muascc.models.hevc": "muascc.models.baselines.hevc",
    "muascc.models.hyperprior.rung": "muascc.compat.probed_link",
    "muascc.models.hyperprior.semantic": "muascc.models.hyperprior.network",
    "muascc.models.rung": "muascc.compat.probed_link",
    "muascc.models.semantic": "muascc.models.hyperprior.network",
    "muascc.radio.blocklength": "muascc.coding.blocklength",
    "muascc.training.baselines.settings": "muascc.training.baselines.recipe",
    "muascc.training.classification": "muascc.training.semantic.classification",
    "muascc.training.codec_module": "muascc.training.codec.hyperprior",
    "muascc.training.module": "muascc.training.engine.module",
    "muascc.training.probe.link": "muascc.compat.probed_link",
    "muascc.training.runtime": "muascc.training.engine.runtime",
    "muascc.training.settings": "muascc.training.recipe",
    "muascc.training.stages": "muascc.training.engine.stages",
}


class _Redirection(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands out whatever stands in sys.modules once a module has run.
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def redirect_imports() -> None:
    """Serve the old names. Those that `import muascc` alone used to reach, it reaches still."""
    sys.meta_path.insert(0, _Redirection())
    for old, new in MOVED.items():
        if new in sys.modules:
            import_module(old)
