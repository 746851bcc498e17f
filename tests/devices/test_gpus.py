import pytest
import torch
from PIL import Image

from muascc import InputError, load_codec
from muascc.evaluation import LinkSettings, send_pictures
from muascc.models.metrics import ms_ssim
from muascc.models.precision import choose_device

DEFAULT_WHEEL = ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120", "compute_120"]


@pytest.fixture
def gpu(monkeypatch):
    def pretend(capability, built=DEFAULT_WHEEL):
        monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Tesla V100")
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: built)

    return pretend


@pytest.mark.parametrize("capability", [(7, 5), (8, 9), (13, 0)])
def test_a_gpu_that_has_kernels_is_taken(gpu, capability):
    gpu(capability)

    assert choose_device("device", "auto").type == "cuda"


@pytest.mark.parametrize(
    ("capability", "built", "mend"),
    [((7, 0), DEFAULT_WHEEL, "cu126"), ((12, 0), ["sm_70", "sm_90"], "a newer PyTorch")],
)
def test_one_that_has_none_is_refused_with_what_to_install(gpu, capability, built, mend):
    gpu(capability, built)

    with pytest.raises(InputError, match=f"no kernels for the Tesla V100.*{mend}"):
        choose_device("device", "auto")
    assert choose_device("device", "cpu").type == "cpu"


def test_a_send_keeps_every_core_for_conventional_codecs_beside_a_gpu(tmp_path, monkeypatch):
    jobs_of_codec = {}

    def in_this_process(work, parts, jobs, start):
        jobs_of_codec.update({part.codec: jobs for part in parts})
        yield from ((part, work(part)) for part in parts)

    monkeypatch.setattr("muascc.evaluation.send_sweep.experiment.side_by_side", in_this_process)
    monkeypatch.setattr("muascc.evaluation.send_sweep.experiment.cpu_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    Image.new("RGB", (64, 64), "red").save(tmp_path / "a.png")

    link = LinkSettings(snr_db=[10], bandwidth_ratio=0.2, device="cpu")
    send_pictures([tmp_path / "a.png"], ["webp", "learned", "hevc"], link)

    assert jobs_of_codec == {0: 2, 1: 1, 2: 2}


def test_metrics_and_the_codec_convolve_without_tf32(trained_best, monkeypatch):
    seen, convolve = [], torch.nn.functional.conv2d

    def noting(*args, **kwargs):
        seen.append(torch.backends.cudnn.allow_tf32)
        return convolve(*args, **kwargs)

    monkeypatch.setattr(torch.nn.functional, "conv2d", noting)
    codec = load_codec(trained_best)

    codec.decompress(codec.compress(torch.zeros(32, 32, 3, dtype=torch.uint8).numpy(), 500))
    by_codec = len(seen)
    ms_ssim(*torch.rand(2, 1, 3, 64, 64))

    assert 0 < by_codec < len(seen) and not any(seen)
    assert torch.backends.cudnn.allow_tf32
