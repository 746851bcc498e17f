import json
import os
import re
import struct
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from filelock import FileLock

ROOT = Path(__file__).parent.parent

# The W&B client reports to its makers even from offline runs.
os.environ["WANDB_ERROR_REPORTING"] = "false"


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and os.environ.get("MUASCC_LONG_TESTS") != "1":
        pytest.skip("set MUASCC_LONG_TESTS=1")


def _trained_once(tmp_path_factory, name, *overrides):
    """The first of xdist's workers to ask trains it for all."""
    home = tmp_path_factory.getbasetemp()
    home = (home.parent if "PYTEST_XDIST_WORKER" in os.environ else home) / name
    home.mkdir(exist_ok=True)
    with FileLock(home / "lock"):
        if not (home / "run/table.json").exists():
            command = [sys.executable, ROOT / "train.py", *overrides, f"out_dir={home / 'run'}"]
            subprocess.run(command, cwd=home, check=True)
    return home / "run"


@pytest.fixture(scope="session")
def typed():
    """Runs a command from a folder, in this process, which spares it the imports."""

    def run(folder, command, *arguments):
        main = import_module(f"muascc.cli.{command.removeprefix('muascc-')}").main
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr("logging.root.handlers", [])
            patch.setattr(sys, "argv", [command, *map(str, arguments)])
            patch.syspath_prepend(folder)
            for own in Path(folder).glob("*.py"):
                patch.setitem(sys.modules, own.stem, None)
                del sys.modules[own.stem]
            main()

    return run


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds CUB_200_2011/ and kodak/."""
    folder = os.environ.get("MUASCC_TEST_DATA")
    if not folder:
        pytest.skip("set MUASCC_TEST_DATA to a folder that holds CUB_200_2011/ and kodak/")
    return Path(folder)


@pytest.fixture(scope="session")
def tiny():
    """Overrides that shrink `experiment=quick` to a few seconds."""
    return [
        "experiment=quick",
        "data.image_size=32",
        "data.crops_per_region=2",
        "ladder.count=3",
        "ladder.min_bits=300",
        "ladder.max_bits=1200",
        "codec.channels=16",
        "codec.latent_channels=16",
        "codec.stride=4",
        "codec.steps=100",
        "codec.rung_steps=20",
        "classifier.steps=60",
        "semantic.steps=10",
        "probe.trials=16",
        "trainer.accelerator=cpu",
        "trainer.checkpoint_steps=10",
        "trainer.progress=false",
    ]


@pytest.fixture(scope="session")
def trained(tmp_path_factory, tiny):
    """The folder of a tiny ladder, trained by the real command and logged offline. Read only."""
    return _trained_once(
        tmp_path_factory, "trained", *tiny, "logger.mode=offline", "logger.pictures=true"
    )


@pytest.fixture(scope="session")
def tiny_best(tiny):
    """The same for the variable-rate codec and features."""
    return [
        "experiment=best_quick",
        *tiny[1:],
        "variable_rate.main.steps=60",
        "variable_rate.polish.steps=60",
        "variable_rate.tuning.steps=4",
        "features.count=3",
    ]


@pytest.fixture(scope="session")
def trained_best(tmp_path_factory, tiny_best):
    """The folder of a tiny variable-rate ladder with features. Read only."""
    return _trained_once(tmp_path_factory, "trained_best", *tiny_best, "logger=none")


@pytest.fixture(scope="session")
def tiny_baselines():
    """Overrides that shrink the baselines and the measuring of other codecs."""
    return [
        "baseline.bandwidth_ratios=[0.2]",
        "baseline.main_ratio=0.2",
        "baseline.subset=8",
        "baseline.tuning.steps=2",
        "baseline.hevc.qualities=[40,51]",
        "baseline.djscc={channels:8,stride:4,steps:20,ms_ssim_steps:2,model_steps:2,main_steps:2}",
    ]


@pytest.fixture(scope="session")
def tiny_data():
    """The data module that `trained` was trained on."""
    from muascc.data.photographs import PhotographsDataModule

    data = PhotographsDataModule(image_size=32, crops_per_region=2)
    data.prepare_data()
    return data


@pytest.fixture(scope="session")
def photographs(tiny_data):
    """The images and labels that the table of `trained` was measured on."""
    from torch.utils.data import default_collate

    images = tiny_data.dataset("fit")
    return default_collate([images[n] for n in range(len(images))])


@pytest.fixture(scope="session")
def link(trained):
    """The top rung of `trained`, as a `ProbedLink` that a user might write."""
    import torch

    from muascc.models.hyperprior.bitstream import StreamCoder
    from muascc.models.hyperprior.network import Hyperprior, SemanticDecoder
    from muascc.models.metrics import displayable
    from muascc.models.weights import load_network

    class RungLink:
        def __init__(self, codec, semantic):
            self.codec = codec
            self.semantic = semantic
            self.coder = StreamCoder(codec)

        @torch.no_grad()
        def encode(self, images):
            return self.coder.encode(self.codec.analyse(images))

        def decode(self, streams, size):
            return self.coder.decode(streams, size)

        @torch.no_grad()
        def pictures(self, latents, size):
            return displayable(self.codec.synthesise(latents, size))

        @torch.no_grad()
        def labels(self, latents, size):
            return self.semantic.classify(latents, size).argmax(dim=1)

    (codec,), (semantic,) = (
        trained.glob(f"stages/{k}-02-*/weights.*") for k in ("codec", "semantic")
    )
    return RungLink(load_network(Hyperprior, codec), load_network(SemanticDecoder, semantic))


def _recorded_runs(folder):
    """What each offline run's .wandb file holds: a LevelDB log of protocol buffers."""
    import wandb
    from wandb.proto.wandb_internal_pb2 import Record

    wandb.teardown()  # Waits for the files, as the end of a process does.
    for path in folder.glob("wandb/offline-run-*/*.wandb"):
        raw, at, pending = path.read_bytes(), 7, b""
        run = {"history": [], "artifacts": [], "x_axes": {}, "folder": path.parent}
        while at + 7 <= len(raw):
            if 32768 - at % 32768 < 7:
                at += 32768 - at % 32768
            _, length, kind = struct.unpack_from("<IHB", raw, at)
            pending, at = pending + raw[at + 7 : at + 7 + length], at + 7 + length
            if kind not in (1, 4):
                continue
            record, pending = Record.FromString(pending), b""
            if record.HasField("run"):
                config = {i.key: json.loads(i.value_json) for i in record.run.config.update}
                run |= {"group": record.run.run_group, "job": record.run.job_type, "config": config}
                run |= {"id": record.run.run_id, "resumes": record.run.resume}
            elif record.HasField("history"):
                items = record.history.item
                run["history"].append(
                    {i.key or i.nested_key[0]: json.loads(i.value_json) for i in items}
                )
            elif record.HasField("artifact"):
                run["artifacts"].append(record.artifact.type)
            elif record.HasField("metric"):
                run["x_axes"][record.metric.glob_name] = record.metric.step_metric
            elif record.HasField("exit"):
                run["exit_code"] = record.exit.exit_code
        yield run | {"logged": {key: value for row in run["history"] for key, value in row.items()}}


@pytest.fixture(scope="session")
def recorded_runs():
    return _recorded_runs


@pytest.fixture
def faults(monkeypatch):
    """The folder of inputs that once gave wrong results. Its modules can be imported."""
    monkeypatch.syspath_prepend(folder := ROOT / "tests" / "cases" / "faults")
    return folder


@pytest.fixture(scope="session")
def figures_in():
    """The numbers in a text."""
    return lambda text: [float(x) for x in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", text)]


@pytest.fixture(scope="session")
def dinov2_weights():
    """The backbone of the tables birds and pets, from the model hub."""
    from muascc import InputError
    from muascc.models.classifier import Classifier

    try:
        return Classifier("facebook/dinov2-small", 0, pretrained=True).eval()
    except InputError as error:
        pytest.skip(str(error))
