"""Other people's codecs behind the seam, and what holds them to it."""

import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pillow_heif
import pytest
import torch
from compressai import models, zoo
from compressai.models import MeanScaleHyperprior
from PIL import Image
from pytest import approx
from skimage import data

from muascc import BudgetError, InputError
from muascc.codecs.analog import CheckedAnalog
from muascc.codecs.digital import ByteCodec
from muascc.codecs.searching import SearchedLadder
from muascc.codecs.transceiver import Arrival
from muascc.data.pictures import to_picture, to_tensor
from muascc.models import CompressAiCodec, HevcCodec, PillowCodec, compressai_ladder, pillow_ladder
from muascc.models.baselines.hevc import X265

PICTURE = data.astronaut()[40:168, 150:278]


def error(codec, stream):
    return np.abs(codec.decompress(stream).astype(int) - PICTURE).mean()


@pytest.mark.parametrize("name", ["jpeg", "jpeg2000", "webp", "avif"])
def test_pillows_streams_are_its_files_and_improve_with_quality(name):
    low, high = pillow_ladder(name, [20, 80])
    short, long = low.compress(PICTURE), high.compress(PICTURE)

    assert Image.open(io.BytesIO(long)).format == name.upper()
    assert len(short) < len(long) and error(high, long) < min(error(low, short), 5)


def test_a_searched_ladder_takes_the_highest_rung_that_fits():
    ladder = SearchedLadder(pillow_ladder("jpeg", [10, 30, 50, 70]))
    third = PillowCodec("jpeg", 50).compress(PICTURE)

    assert ladder.compress(PICTURE, 8 * len(third) + 8)[1:] == third
    assert len(ladder.compress(PICTURE, 8 * len(third))) < len(third)
    with pytest.raises(BudgetError):
        ladder.compress(PICTURE, 100)


def test_hevc_decodes_from_its_bytes_alone():
    stream = HevcCodec().compress(PICTURE, 12000)

    assert 10000 < 8 * len(stream) <= 12000 and error(HevcCodec(), stream) < 5


# At 300 × 451 and QP 40, a grey picture's length is also the value of another field of the file.
@pytest.mark.parametrize("size", [(1, 1), (17, 33), (64, 9), (300, 451)])
def test_hevcs_bytes_give_the_picture_that_its_file_holds_at_any_size(size):
    picture = data.chelsea()[: size[0], : size[1]]
    whole_file = pillow_heif.open_heif(X265(40).heif_file(picture))

    assert np.array_equal(X265(40).decode(X265(40).encode(picture), size), whole_file)


@pytest.mark.parametrize("wrap", [lambda state: state, lambda state: {"state_dict": state}])
def test_a_compressai_checkpoint_gives_what_its_model_computes(tmp_path, wrap):
    torch.manual_seed(0)
    model = MeanScaleHyperprior(8, 8).eval()
    model.g_a[-1].weight.data *= 100
    torch.save(wrap(model.state_dict()), tmp_path / "mine.pth.tar")
    codec = CompressAiCodec("mbt2018-mean", checkpoint=tmp_path / "mine.pth.tar")

    back = codec.decompress(codec.compress(PICTURE))

    direct = to_picture(model(to_tensor(PICTURE)[None])["x_hat"][0].detach())
    assert np.abs(back.astype(int) - direct).max() <= 1 and back.std() > 1
    assert codec.decompress(codec.compress(PICTURE[:70, :33])).shape == (70, 33, 3)


def test_a_checkpoint_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    torch.save({"state_dict": Trap()}, tmp_path / "trap.pth")

    with pytest.raises(InputError, match="could run code"):
        CompressAiCodec("mbt2018-mean", checkpoint=tmp_path / "trap.pth")
    assert not (tmp_path / "ran").exists()


def test_a_codec_that_breaks_its_promises_is_named():
    greedy = SimpleNamespace(
        compress=lambda picture, bits: bytes(bits), decompress=lambda _: PICTURE / 255
    )

    with pytest.raises(InputError, match="800 bits for a budget of 100"):
        ByteCodec(greedy, 100).compress(PICTURE)
    with pytest.raises(InputError, match="return uint8"):
        ByteCodec(greedy).decode([Arrival(b"x")], (128, 128))


def test_a_loud_djscc_model_is_brought_to_unit_power_in_each_picture():
    loud = SimpleNamespace(
        encode=lambda images: 50 * torch.complex(images, images**2),
        decode=lambda symbols, size: symbols.real.sigmoid(),
    )
    images = torch.rand(2, 3, 4, 4) * torch.tensor([1, 0.01])[:, None, None, None]

    symbols = CheckedAnalog(loud).encode(images, 10)

    assert symbols.abs().square().mean(dim=(1, 2, 3)).tolist() == approx([1, 1], rel=1e-5)
    with pytest.raises(InputError, match="complex tensor"):
        CheckedAnalog(SimpleNamespace(encode=lambda images: images, decode=loud.decode)).encode(
            images, 10
        )


@pytest.mark.parametrize("prefix", ["_orig_mod.", "model.", "net.", "module._orig_mod.codec."])
@pytest.mark.parametrize("around", ["state_dict", "model_state_dict", "net"])
def test_a_wrapped_checkpoint_gives_the_plain_ones_stream(tmp_path, prefix, around):
    torch.manual_seed(0)
    weights = models.ScaleHyperprior(8, 12).state_dict()
    weights["g_a.6.weight"] *= 100
    wrapped = {prefix + name: value for name, value in weights.items()}
    beside = {} if prefix == "_orig_mod." else {"loss.weight": torch.ones(1)}
    torch.save(weights, tmp_path / "plain.pth")
    torch.save({around: wrapped | beside, "epoch": 3}, tmp_path / "other.pth")

    plain, other = compressai_ladder("bmshj2018-hyperprior", checkpoints=sorted(tmp_path.iterdir()))

    assert other.compress(PICTURE) == plain.compress(PICTURE)


@pytest.mark.parametrize("name", [name for name in zoo.image_models if "cheng" not in name])
def test_every_name_of_the_zoo_takes_its_checkpoint(tmp_path, name):
    kind = {"bmshj2018-factorized-relu": models.FactorizedPriorReLU}.get(name)
    kind = kind or (zoo.image.model_architectures | zoo.image_vbr.model_architectures)[name]
    torch.manual_seed(0)
    model = kind(12, 12).eval()
    model.g_a[-1].weight.data *= 100
    torch.save(model.state_dict(), tmp_path / "mine.pth")

    ladder = compressai_ladder(name, [1, 8], checkpoints=str(tmp_path / "mine.pth"))

    streams = [codec.compress(PICTURE[:64, :64]) for codec in ladder]
    level = {"s": 7} if "vbr" in name else {}
    model.update()
    with torch.no_grad():
        coded = model.compress(to_tensor(PICTURE[:64, :64])[None], **level)
        direct = model.decompress(coded["strings"], coded["shape"], **level)["x_hat"]
    assert np.array_equal(ladder[-1].decompress(streams[-1]), to_picture(direct[0]))
    assert len(streams) == 1 or len(streams[0]) < len(streams[1])


def test_the_zoo_says_which_weights_it_lacks():
    with pytest.raises(InputError, match="no weights for bmshj2018-factorized-relu"):
        compressai_ladder("bmshj2018-factorized-relu")
    with pytest.raises(InputError, match="only for the metric mse"):
        compressai_ladder("mbt2018-vbr")


def test_avif_has_one_tuning_whatever_its_librarys_default():
    Image.fromarray(PICTURE).save(
        file := io.BytesIO(), "AVIF", quality=30, max_threads=1, advanced={"tune": "iq"}
    )

    assert PillowCodec("avif", 30).compress(PICTURE) == file.getvalue()
    assert error(PillowCodec("avif"), PillowCodec("avif", 100).compress(PICTURE)) < 2
