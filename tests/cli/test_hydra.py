"""The package uses Hydra as any other program may."""

from pathlib import Path

import pytest
from hydra import initialize_config_module
from hydra.core.global_hydra import GlobalHydra

import muascc
from muascc.models import pillow_ladder


def test_nothing_uses_hydras_private_modules():
    sources = list(Path(muascc.__file__).parent.rglob("*.py"))

    assert sources
    assert [path for path in sources if "hydra._internal" in path.read_text("utf-8")] == []


def test_measure_codec_leaves_the_callers_hydra_alone(tmp_path):
    with initialize_config_module("muascc.conf", version_base="1.3"):
        callers_hydra = GlobalHydra.instance().hydra

        with pytest.raises(muascc.InputError, match="did you mean seed"):
            muascc.measure_codec(pillow_ladder("jpeg", [10]), tmp_path, "seeed=1")

        assert GlobalHydra.instance().hydra is callers_hydra
