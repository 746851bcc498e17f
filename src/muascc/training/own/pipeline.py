"""What `measure=…` does: run the missing stages, then write the table beside the ladder's."""

import logging
from pathlib import Path

from muascc.distortion.analog import AnalogTable, save_analog_table
from muascc.distortion.table_json import save_table
from muascc.errors import InputError
from muascc.models.baselines.own import encoder_version, find_codecs, is_analog
from muascc.plugins import name_of
from muascc.storage.ownership import owning
from muascc.training.baselines.pipeline import baseline_provenance
from muascc.training.baselines.recipe import BaselineSettings, MeasureSettings
from muascc.training.bench import Bench
from muascc.training.own.analog import OwnDjsccStages
from muascc.training.own.digital import OwnCodecStages

log = logging.getLogger(__name__)


def measure_own(
    bench: Bench, settings: MeasureSettings, baseline: BaselineSettings, out_dir: Path
) -> Path:
    """Measure `settings.codec`, and return the table. One that it replaces goes to earlier/."""
    codecs = find_codecs("measure.codec", settings.codec)
    if len(kinds := set(map(is_analog, codecs))) > 1:
        raise InputError("measure.codec mixes codecs and DJSCC models; measure each kind by itself")
    label = settings.label or name_of(codecs[0]).rpartition(".")[2]
    log.info(
        "measuring %s: %d %s", label, len(codecs), "DJSCC model(s)" if True in kinds else "codec(s)"
    )
    stages = (OwnDjsccStages if True in kinds else OwnCodecStages)(
        bench, settings, baseline, codecs
    )
    bench.store.ensure(stages.goals)
    origin = baseline_provenance(bench, out_dir, {"subset": baseline.subset, "tune": settings.tune})
    if encoders := sorted(set(filter(None, map(encoder_version, codecs)))):
        origin["versions"]["encoder"] = "; ".join(encoders)
    table, path = stages.table(out_dir, origin, str(label)), out_dir / f"{settings.name}.json"
    with owning(out_dir, [path.name], " ".join(goal.key for goal in stages.goals)) as owner:
        owner.make_room()
        if isinstance(table, AnalogTable):
            save_analog_table(table, path)
        else:
            save_table(table, path)
    log.info("Wrote %s: %s", path, table.summary)
    return path
