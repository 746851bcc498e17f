"""A stranger's codec or DJSCC model scores what it deserves, in `muascc-send` and when measured."""

import copy

import numpy as np
import pytest
import torch
from compressai import models
from PIL import Image
from pytest import approx
from skimage import data
from torch.nn.utils import prune

from muascc import InputError, Scenario, measure_codec, run_point
from muascc.evaluation import LinkSettings, SimulationSettings, send_pictures

NETWORKS = {}


@pytest.fixture
def djscc(faults):
    import djscc_cases

    return djscc_cases


@pytest.fixture
def own(faults):
    import own_cases

    return own_cases


@pytest.fixture
def send(tmp_path):
    def run(*codecs, size=(96, 64), out_dir=None, **settings):
        Image.fromarray(data.astronaut()).resize(size).save(tmp_path / "a.png")
        link = LinkSettings(**{"snr_db": [10], "bandwidth_ratio": 0.4} | settings)
        return send_pictures([tmp_path / "a.png"], codecs, link, out_dir)

    return run


def test_the_reference_scores_what_its_own_arithmetic_gives(send, djscc):
    (row,) = send(djscc.Right(), snr_db=[100])

    picture = np.array(Image.fromarray(data.astronaut()).resize((96, 64)))
    image = torch.from_numpy(picture).permute(2, 0, 1)[None] / 255
    symbols = djscc.Right().encode(image)
    shown = djscc.Right().decode(symbols / symbols.abs().square().mean().sqrt(), (64, 96))
    assert row.psnr_db == approx(
        -10 * np.log10(((shown.clamp(0, 1) - image) ** 2).mean().item()), abs=0.01
    )


@pytest.mark.parametrize("name", ["Tanh", "Levels", "Diverged"])
def test_pictures_outside_the_range_are_refused(send, djscc, name):
    with pytest.raises(InputError, match=rf"{name}: decode returned .*range \[0, 1\]"):
        send(getattr(djscc, name)())


def test_overshoot_from_noise_is_clamped(send, djscc):
    (row,) = send(djscc.Right(), snr_db=[-20])

    assert 5 < row.psnr_db < 9


def test_every_twin_of_the_reference_has_its_score(send, djscc):
    class UnitNorm(djscc.Right):
        def encode(self, images):
            return (z := super().encode(images)) / z.norm()

        def decode(self, symbols, size):
            return super().decode(symbols * symbols[0].numel() ** 0.5, size)

    class Dropping(djscc.Right):
        def encode(self, images):
            return super().encode(torch.nn.functional.dropout(images, 0.5, self.training))

    class InPlace(djscc.Right):
        def encode(self, images):
            symbols = super().encode(images)
            images.zero_()
            return symbols

    class SnrFirst(djscc.Right):
        def decode(self, symbols, snr, size):
            return super().decode(symbols, size)

    dropping = Dropping()
    twins = djscc.UnitPerReal, djscc.KnowsSnr, UnitNorm, dropping, InPlace, SnrFirst

    right, *rows = send(djscc.Right, *twins, channel="rayleigh", repeats=3)

    assert [row.psnr_db for row in rows] == approx([right.psnr_db] * 6, abs=1e-3)
    assert dropping.training


def test_each_end_is_told_the_snr_that_it_knows(send, djscc):
    class Listener(djscc.Right):
        def encode(self, images, snr_db):
            self.planned = snr_db
            self.sent = super().encode(images)
            return self.sent

        def decode(self, symbols, size, snr):
            noise = symbols - self.sent / self.sent.abs().square().mean().sqrt()
            heard.append((self.planned, snr, -10 * noise.abs().square().mean().log10().item()))
            return super().decode(symbols, size)

    heard = []

    send(Listener(), snr_db=[7], channel="rayleigh", repeats=5, size=(192, 192))

    planned, told, met = np.transpose(heard[-5:])
    assert set(planned) == {7} and told == approx(met, abs=0.3) and told.std() > 1


@pytest.mark.parametrize("kind", ["larger", "smaller", "raises"])
def test_a_model_with_a_stride_gets_a_padded_picture(send, djscc, kind):
    class Smaller(djscc.Strided):
        def encode(self, images):
            return super().encode(
                images[..., : images.shape[2] // 8 * 8, : images.shape[3] // 8 * 8]
            )

    model = {"larger": djscc.Strided, "smaller": Smaller, "raises": djscc.Right}[kind]

    (row,), (whole,) = send(model, size=(93, 62)), send(djscc.Right)

    assert row.channel_uses == whole.channel_uses and row.psnr_db == approx(whole.psnr_db, abs=0.4)


def test_one_codecs_failure_costs_no_other_its_results(send, djscc, read_csv, tmp_path, caplog):
    class Buggy:
        def compress(self, picture):
            raise KeyError("oops")

        decompress = compress

    rows = send(djscc.Tanh, "jpeg", Buggy(), out_dir=tmp_path / "out")

    assert rows == send("jpeg") and len(read_csv(tmp_path / "out/results.csv")) == 1
    assert "Buggy failed on a: KeyError('oops') at" in caplog.text and "Tanh failed" in caplog.text


def test_a_list_of_codecs_gives_one_result_in_any_order(send, own):
    shuffled = [own.by_qp[n] for n in (3, 0, 7, 5, 1, 6, 2, 4)]

    rows = send(own.by_rate, own.by_qp, shuffled, snr_db=[4, 10], bandwidth_ratio=0.3)

    assert len({(row.snr_db, row.bits, row.psnr_db) for row in rows}) == 2
    picture = np.array(Image.fromarray(data.astronaut()).resize((96, 64)))
    assert rows[1].bits in [8 * len(codec.compress(picture)) + 8 for codec in own.by_rate[4:]]


def test_a_module_is_scored_in_eval_mode_and_left_as_it_was(send, own):
    class Holder:
        def __init__(self):
            self.parts = {"codec": own.Filtered()}

        def compress(self, picture):
            return self.parts["codec"].compress(picture)

        def decompress(self, data):
            return self.parts["codec"].decompress(data)

    module = own.Filtered()
    before = copy.deepcopy(module.state_dict())

    plain, *rows = send(own.Quantised(42), module, Holder())

    assert [row.psnr_db for row in rows] == approx([plain.psnr_db] * 2, abs=1e-3)
    assert module.norm.training and all(
        map(torch.equal, before.values(), module.state_dict().values())
    )


def test_a_solver_that_is_a_network_runs_in_eval_mode():
    class Learned(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.shares, self.drop = (
                torch.nn.Parameter(torch.full((2,), 0.5)),
                torch.nn.Dropout(1.0),
            )

        def forward(self, problem):
            return torch.eye(2), self.drop(self.shares) * problem.power

    assert (
        run_point(Scenario(solver=(solver := Learned()))).powers == [1.5, 1.5] and solver.training
    )


def test_models_of_one_class_each_get_a_row(send, own):
    rows = send(own.Small(4), own.Small(16), "jpg", "JPEG")

    assert [row.codec for row in rows] == ["Small", "Small (2)", "jpeg"]
    assert [row.channel_uses for row in rows[:2]] == [576, 36]


@pytest.mark.parametrize(
    "make",
    [
        lambda: models.ScaleHyperprior(8, 12),
        lambda: models.Elic2022Official(16, 32, groups=[4, 4, 8, 16]),
        lambda: models.Cheng2020AnchorCheckerboard(12),
    ],
    ids=["plain", "elic", "checkerboard"],
)
def test_a_compressai_model_scores_what_it_decodes_itself(send, make):
    torch.manual_seed(0)
    network = make()

    (row,) = send(network, size=(64, 64), bandwidth_ratio=1)

    assert network.training
    network.eval().update()
    image = torch.tensor(np.array(Image.fromarray(data.astronaut()).resize((64, 64))))
    image = image.permute(2, 0, 1)[None] / 255
    with torch.no_grad():
        coded = network.compress(image)
        shown = network.decompress(coded["strings"], coded["shape"])["x_hat"].clamp(0, 1)
    assert row.psnr_db == approx(-10 * np.log10(((shown - image) ** 2).mean().item()), abs=0.01)


@pytest.fixture(scope="module")
def measure(tmp_path_factory, tiny):
    folder = tmp_path_factory.mktemp("measured")
    brief = [*tiny, "classifier.steps=2", "data.max_fit=16", "baseline.tuning.steps=1"]
    return lambda model, **keys: measure_codec(model, folder, *brief, **{"tune": False} | keys)


def test_twins_are_measured_alike(measure, djscc, own):
    def curve(model, **keys):
        return measure(model, **keys).models[0].curves["data"].distortion

    assert curve(own.InPlace()) == curve(own.Small())
    assert curve(djscc.KnowsSnr(), tune=True) == curve(djscc.Right())
    assert curve(djscc.UnitPerReal()) == approx(curve(djscc.Right()), abs=1e-4)
    with pytest.raises(InputError, match="range"):
        measure(djscc.Tanh())


@pytest.mark.parametrize("ratio", [1 / 32, "1/32", 0.0312])
def test_a_rounded_ratio_finds_its_model_which_is_told_the_planned_snr(measure, djscc, ratio):
    class Listener(djscc.KnowsSnr):
        def decode(self, symbols, size, snr_db):
            self.told = snr_db
            return super().decode(symbols, size, snr_db)

    sent = SimulationSettings(codec=(model := Listener()), split="fit")
    posed = {"tasks": ["data"], "weights": [1], "channel": [[1]], "power_dbw": 7, "image_size": 256}

    result = run_point(
        Scenario(table=measure(model), bandwidth_ratio=ratio, simulation=sent, **posed)
    )

    assert model.told == approx(7, abs=1e-3)
    assert result.simulation.distortion.mean == approx(result.distortion, abs=0.02)


def test_a_network_is_found_wherever_a_codec_keeps_it(send, own, monkeypatch):
    first, second = own.Filtered(), own.Filtered()

    class Shared:
        net = own.Filtered()

        def compress(self, picture):
            return self.net.compress(picture)

        def decompress(self, stream):
            return self.net.decompress(stream)

    class Slotted(Shared):
        __slots__ = ("net",)

    class Enclosed(Shared):
        def decompress(self, stream):
            return first.decompress(stream)

    class Global(Shared):
        def decompress(self, stream):
            return NETWORKS["mine"].decompress(stream)

    monkeypatch.setitem(NETWORKS, "mine", second)
    (slotted := Slotted()).net = own.Filtered()

    right, *rows = send(own.Filtered().eval(), Shared(), slotted, Enclosed(), Global())

    assert [row.psnr_db for row in rows] == approx([right.psnr_db] * 4)
    assert first.training and second.training and Shared.net.training


def test_an_epsilon_or_a_border_costs_a_model_nothing(send, djscc):
    class Guarded(djscc.UnitPerReal):
        def encode(self, images):
            z = djscc.Right.encode(self, images)
            return z * (2 / (z.abs().square().mean((1, 2, 3), keepdim=True) + 1e-4)).sqrt()

    class Bordered(djscc.Right):
        def decode(self, symbols, size):
            return torch.nn.functional.pad(super().decode(symbols, size), (0, 1, 0, 1))

    right, *rows = send(djscc.Right(), Guarded(), Bordered())

    assert [row.psnr_db for row in rows] == approx([right.psnr_db] * 2, abs=0.02)


def test_a_pruned_compressai_model_scores_as_its_weights_do(send):
    def pruned():
        torch.manual_seed(0)
        model = models.ScaleHyperprior(8, 12)
        prune.l1_unstructured(model.g_a[0], "weight", 0.3)
        return model

    prune.remove((plain := pruned()).g_a[0], "weight")

    right, row = send(plain, pruned(), bandwidth_ratio=1)

    assert row.psnr_db == approx(right.psnr_db)
