from importlib.resources import files

import pytest
from hydra import compose, initialize_config_module
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.utils import instantiate

from muascc.cli.train.config import read_recipe
from muascc.evaluation.shipped_configs import shipped_presets

CHOICES = [f"experiment={name}" for name, owner in shipped_presets().items() if owner == "train"]
CHOICES += [
    f"{group}={path.name.removesuffix('.yaml')}"
    for group in ("data", "logger", "launcher", "search")
    for path in files("muascc.conf").joinpath(group).iterdir()
]


def composed(*overrides):
    with initialize_config_module("muascc.conf", version_base="1.3"):
        config = compose("train", list(overrides), return_hydra_config=True)
    HydraConfig.instance().set_config(config)
    return config


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_composes(choice):
    config = composed(choice)

    assert read_recipe(config).ladder.rungs >= 4
    assert instantiate(config.data).image_size >= 32
    assert instantiate(config.trainer).devices == 1
    assert config.stage_dir == f"runs/{config.hydra.runtime.choices.experiment}/stages"


def test_a_group_is_dropped_as_the_refusal_of_null_shows(train):
    with pytest.raises(SystemExit, match="drop it as in '~features'"):
        train("experiment=best", "features=null")

    recipe = read_recipe(composed("experiment=best", "~features"))
    assert recipe.variable_rate is not None
    assert recipe.features is None


def test_a_search_without_optuna_names_the_extra(train, monkeypatch):
    Plugins.instance()  # Optuna's plugin stores its config when Hydra first looks for plugins.
    monkeypatch.delitem(ConfigStore.instance().repo["hydra"]["sweeper"], "optuna.yaml")

    with pytest.raises(SystemExit, match=r"^error: a search needs Optuna; .*\[search\]'$"):
        train("search=learning_rates")


@pytest.mark.parametrize("experiment", ["paper", "cpu"])
def test_the_cub_ladders_span_the_papers_rates(experiment):
    config = composed(f"experiment={experiment}")
    ladder = read_recipe(config).ladder

    assert [ladder.aim(n)["target_bits"] for n in (0, 11, 22)] == [2400, 14940, 93000]
    assert (ladder.rungs, config.data.image_size) == (23, 256)


@pytest.mark.parametrize(
    ("start", "parents"),
    [("anchor", [2, 2, None, 2]), ("neighbour", [1, 2, None, 2]), ("scratch", [None] * 4)],
)
def test_what_each_rung_starts_from(start, parents):
    ladder = read_recipe(composed(f"ladder.start={start}", "ladder.anchor=2")).ladder
    assert [ladder.parent(rung) for rung in range(4)] == parents


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("codec.stpes=5", "no setting named 'codec.stpes'"),
        ("codec.steps=-1", "codec.steps is -1"),
        ("codec.learning_rate=nan", "codec.learning_rate is nan"),
        ("ladder.lambdas=[3,1]", "sort it upwards"),
        ("ladder.min_bits=1e6", "the range must rise"),
        ("probe.mode=fast", "choose one of mixture, direct"),
        ("semantic.distillation=-1", "semantic.distillation is -1"),
        ("seed=null", "seed is None"),
        ("rung=3", "rung is 3; give a whole number from 0 to 2"),
        ("stage=evrything", "stage is 'evrything'"),
        ("classifier.name=resnet17", "timm has no model"),
        ("trainer.devices=0", "trainer.devices is 0"),
        ("data.image_size=100000", "data.image_size is 100000"),
        ("out_dir=/dev/null/run", "/dev/null"),
    ],
)
def test_a_mistake_gets_a_short_message_and_writes_nothing(train, tmp_path, override, cause):
    with pytest.raises(SystemExit) as stop:
        train(override)

    assert cause in str(stop.value) and "\n" not in str(stop.value)
    assert not list(tmp_path.iterdir())
