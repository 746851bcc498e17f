"""From the config of one point to the plain settings that it is run from and recorded with."""

import inspect
import json
import logging
from collections.abc import Collection, Mapping
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict

from muascc.cli.config import ARRANGEMENTS, plain
from muascc.distortion.analog import AnalogTable
from muascc.distortion.loading import find_table, load_table
from muascc.errors import InputError
from muascc.evaluation.identity import without_zero_offset
from muascc.evaluation.scenario import count_users, is_trained
from muascc.evaluation.shipped_configs import groups, option_keys, options_with, shipped
from muascc.evaluation.store.sweep_folder import IN_PLACE_OF
from muascc.evaluation.stored_tables import read_once
from muascc.plugins import find_named
from muascc.storage.dotted import flatten

log = logging.getLogger(__name__)


def point_settings(
    config: DictConfig, overrides: Mapping[str, Any], swept: Collection[str] = ()
) -> dict[str, Any]:
    """Everything that a point's result depends on, as plain JSON."""
    for key, usual in IN_PLACE_OF.items():
        if config[key] is not None and usual in overrides:
            raise InputError(f"both {key} and {usual} are set; give one, or add {key}=null")
    choices = HydraConfig.get().runtime.choices
    _drop_other_options_keys(config, overrides, choices)
    # The schemes and the models of a sweep must all meet the same terms.
    has_rivals = any(key.partition(".")[0] in ("scheme", "model") for key in swept)
    if is_trained(config.scheme) and not has_rivals:
        # Loads PyTorch, which a plan should not wait for.
        from muascc.cli.evaluate.model_defaults import with_model_defaults

        config = with_model_defaults(config, overrides)
    tasks = plain(config.tasks) if OmegaConf.is_config(config.tasks) else config.tasks
    # The channel's config reads `users`, so the count stands there while that is resolved.
    given, users = config.users, count_users(tasks, config.users)
    if given is None:
        config.users = users
    kept = [str(key) for key in config if key not in ARRANGEMENTS]
    settings = {k: plain(config[k]) if OmegaConf.is_config(config[k]) else config[k] for k in kept}
    if given is None:
        config.users = None
    settings["users"] = users
    # The tables of a sweep must all be planned on the same terms.
    if "table" not in swept:
        for key, value in _defaults_of_trained_table(settings["table"]).items():
            if key not in overrides and settings[key] == shipped("evaluate")[key]:
                settings[key] = value
    for key, value in flatten(settings).items():
        try:
            json.dumps(value, allow_nan=False)
        except ValueError:
            raise InputError(f"{key} is {value}; give a finite number") from None
    _name_what_the_scheme_ignores(settings, overrides, choices["scheme"])
    _honour_the_label(settings["scheme"], overrides, choices["scheme"])
    return without_zero_offset(settings)


def _defaults_of_trained_table(name: object) -> dict[str, Any]:
    """A trained model has a ratio of its own, and usually no ladder for the paper's second task."""
    try:
        table = read_once(load_table, find_table(str(name)))
    except InputError:
        return {}  # The point itself fails, and says why.
    if not (isinstance(table, AnalogTable) and table.models[0].trained_class):
        return {}
    defaults: dict[str, Any] = {"bandwidth_ratio": table.bandwidth_ratios[-1]}
    if "semantic" not in table.tasks:
        defaults["tasks"] = [table.tasks[0]] * 2
    return defaults


def _drop_other_options_keys(
    config: DictConfig, overrides: Mapping[str, Any], choices: Mapping[str, str]
) -> None:
    """A sweep over a group may set a key that only some of its options have; and a solver that is
    named by `solver.method` has no use for the options of the one that `solver` chose."""
    chosen = {
        group: option for group, option in choices.items() if option in groups().get(group, ())
    }
    with open_dict(config):
        for key in overrides:
            group, _, own = key.partition(".")
            owners = options_with(key) if group in overrides and group in chosen else []
            if (
                owners
                and f"{group}={chosen[group]}" not in owners
                and "solver.method" not in overrides
                and not _own_code_takes(config[group], own.partition(".")[0])
            ):
                config[group].pop(own.partition(".")[0], None)
                log.warning("%s=%s has no %s, so that is ignored for it", group, chosen[group], key)
        usual = option_keys("solver", chosen["solver"]) if "solver" in chosen else {}
        if usual and config.solver.method != usual["method"]:
            for key in usual.keys() - {"method"}:
                if f"solver.{key}" not in overrides:
                    config.solver.pop(key, None)
        if "solver" in overrides:
            _drop_presets_solver_options(config.solver, overrides, usual)


def _drop_presets_solver_options(
    solver: DictConfig, overrides: Mapping[str, Any], usual: Mapping[str, Any]
) -> None:
    """A preset may set an option of its own solver, as the paper's do JRPB's rounding. A solver
    that is chosen in its place has no use for that."""
    for key in list(solver):
        is_of_another_solver = key not in usual and options_with(f"solver.{key!s}")
        if is_of_another_solver and f"solver.{key!s}" not in overrides:
            solver.pop(key)


def _own_code_takes(option: DictConfig, name: str) -> bool:
    """A user's function may have an argument with the name of another option's key."""
    target = OmegaConf.select(option, "_target_")
    if not isinstance(target, str) or target.startswith("muascc."):
        return False
    function = find_named("_target_", target)
    return callable(function) and name in inspect.signature(function).parameters


def _honour_the_label(keys: dict[str, Any], overrides: Mapping[str, Any], scheme: str) -> None:
    """A label that the user gave wins over the table's name."""
    usual = option_keys("scheme", scheme) if scheme in groups()["scheme"] else keys
    given = "scheme.label" in overrides or keys.get("label") != usual.get("label")
    if given and keys.get("table_label") and keys["table_label"] == usual.get("table_label"):
        keys["table_label"] = None
    if given:
        keys["label"] = str(keys.get("label"))


def _name_what_the_scheme_ignores(
    settings: Mapping[str, Any], overrides: Mapping[str, Any], scheme: str
) -> None:
    if is_trained(settings["scheme"]):
        return
    if "model" in overrides and "scheme" not in overrides:
        log.warning("scheme=%s ignores model; add scheme=trained to simulate it", scheme)
    for key in ("solver", "curves"):
        asked = any(given.partition(".")[0] == key for given in overrides)
        if asked and settings["scheme"].get(key) != settings[key]:
            log.warning(
                "scheme=%s ignores %s, as it has its own; ascc takes both solver and curves, and "
                "hevc_adaptive and djscc_adaptive take solver",
                scheme,
                key,
            )
