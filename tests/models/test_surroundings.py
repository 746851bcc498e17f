"""The caller's PyTorch settings, the model hub and its cache, and a missing entropy coder."""

import os
import re
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import safetensors.torch
import timm
from huggingface_hub import constants
from packaging.requirements import Requirement

from muascc import InputError, Scenario, run_point
from muascc.models.classifier import Classifier
from muascc.models.features import FeatureCodec
from muascc.models.weights import load_network, save_network

SETTINGS = """
import contextlib, torch
from skimage.data import chelsea
torch.set_default_dtype(torch.float64)
with torch.inference_mode():
    from muascc import load_codec
    codec, picture = load_codec(), chelsea()[:64, :64]
first = codec.compress(picture, 1500, effort=1)
assert torch.get_default_dtype() == torch.float64
torch.set_default_dtype(torch.float32)
right = codec.compress(picture, 1500, effort=1), codec.decompress(first).tobytes()
assert first == right[0]

def check():
    assert (codec.compress(picture, 1500, effort=1), codec.decompress(first).tobytes()) == right

for context in (torch.inference_mode(), torch.no_grad(), torch.autocast("cpu", torch.bfloat16)):
    with context:
        before = torch.is_grad_enabled(), torch.is_autocast_enabled("cpu")
        check()
        assert (torch.is_grad_enabled(), torch.is_autocast_enabled("cpu")) == before
if hasattr(torch.backends, "fp32_precision"):
    torch.backends.fp32_precision = "tf32"
    check()
    assert torch.backends.mkldnn.matmul.fp32_precision == "tf32"
    torch.backends.fp32_precision = "none"
    assert torch.backends.mkldnn.matmul.fp32_precision == "none"
for precision in ("medium", "high", "highest"):
    torch.set_float32_matmul_precision(precision)
    check()
    assert torch.get_float32_matmul_precision() == precision and torch.backends.cudnn.allow_tf32
"""
SIMULATED = Scenario(table="cub50_best", solver="fast", simulation="bits")


def test_the_stream_is_the_same_under_any_settings_which_stay_as_they_were():
    done = subprocess.run([sys.executable, "-c", SETTINGS], capture_output=True, text=True)

    assert done.returncode == 0, done.stderr[-2000:]


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """Puts random weights for a timm model into a cache of the hub's that is otherwise empty."""
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)

    def put(name):
        home = tmp_path / f"models--timm--{name}"
        for folder in ("refs", f"snapshots/{'a' * 40}"):
            (home / folder).mkdir(parents=True, exist_ok=True)
        (home / "refs/main").write_text("a" * 40)
        path = home / "snapshots" / ("a" * 40) / "model.safetensors"
        safetensors.torch.save_file(timm.create_model(name).state_dict(), path)
        return path

    return put


def test_a_proxy_that_refuses_costs_nothing_with_a_cache_and_one_line_without(cached, tmp_path):
    class Refusing(BaseHTTPRequestHandler):
        def do_CONNECT(self):
            self.send_error(403)

    cached("test_resnet.r160_in1k")
    program = """
from muascc.cli.messages import short_errors
from muascc.models.classifier import Classifier
with short_errors():
    for name in ("test_resnet.r160_in1k", "test_vit.r160_in1k"):
        print(Classifier(name, 2, pretrained=True).arguments["name"], flush=True)
"""
    with HTTPServer(("127.0.0.1", 0), Refusing) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        clean = {k: v for k, v in os.environ.items() if "proxy" not in k.lower() and k[:3] != "HF_"}
        hub = {
            "https_proxy": f"http://127.0.0.1:{proxy.server_port}",
            "HF_HUB_CACHE": str(tmp_path),
        }
        hub["HF_ENDPOINT"] = "https://hub.invalid"
        done = subprocess.run(
            [sys.executable, "-c", program], env=clean | hub, capture_output=True, text=True
        )
        proxy.shutdown()

    assert done.stdout == "test_resnet.r160_in1k\n" and "Traceback" not in done.stderr
    assert "hf download timm/test_vit.r160_in1k" in done.stderr.splitlines()[-1]


def test_a_cached_file_that_is_cut_short_is_named(cached):
    path = cached("test_resnet.r160_in1k")
    path.write_bytes(path.read_bytes()[:5000])

    with pytest.raises(InputError, match=f"{path} is damaged; run `hf download"):
        Classifier("test_resnet.r160_in1k", 2, pretrained=True)


def test_a_simulation_with_no_backbone_advises_no_key_of_training(cached):
    with pytest.raises(InputError, match=r"hf download timm/resnet18\.a1_in1k") as raised:
        run_point(SIMULATED)

    assert "stage=" not in str(raised.value) and "pretrained=" not in str(raised.value)


def test_the_shipped_features_refuse_other_backbone_weights(cached):
    cached("resnet18.a1_in1k")

    with pytest.raises(InputError, match="fitted to other weights of their backbone"):
        run_point(SIMULATED)


def test_new_features_record_their_backbone(cached, tmp_path):
    cached(name := "test_resnet.r160_in1k")
    save_network(FeatureCodec(name, True, 1, 96, 4, 2, [32]), path := tmp_path / "f.safetensors")
    assert load_network(FeatureCodec, path).budgets == [32]

    cached(name)

    with pytest.raises(InputError, match="other weights"):
        load_network(FeatureCodec, path)


def test_arm_linux_installs_without_constriction_and_only_the_papers_ladder_is_refused(trained):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (needed,) = (Requirement(line) for line in project["dependencies"] if "constriction" in line)
    systems = [("linux", "aarch64"), ("linux", "x86_64"), ("darwin", "arm64")]
    assert [
        needed.marker.evaluate({"sys_platform": system, "platform_machine": machine})
        for system, machine in systems
    ] == [False, True, True]
    program = f"""
import sys
sys.modules["constriction"] = None
import muascc.cli.train.job, muascc.evaluation.send_sweep.experiment
from muascc import Scenario, run_point
run_point(Scenario(table={str(trained)!r}, solver="fast", bandwidth_ratio=0.2, simulation="bits"))
"""

    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)

    assert re.search(r"InputError:\s+the paper's ladder needs.*\s*$", done.stderr)
