"""Which codecs a stored score's key can cover."""

from compressai.models import ScaleHyperprior

from muascc import models
from muascc.codecs.finding import codec_settings, find_codecs, is_user_defined
from muascc.models.variable_rate.network import VariableRate


def test_built_in_codecs_that_differ_have_different_settings():
    codecs = [
        *models.pillow_ladder("jpeg", [10, 20]),
        *models.hevc_ladder([30, 40]),
        *models.djscc_ladder([1 / 12, 1 / 6]),
        models.HevcCodec(),
        models.BestHevc("psnr"),
        models.BestHevc("ms_ssim"),
        models.BestAvif("psnr"),
        models.load_codec(),
    ]

    assert not any(map(is_user_defined, codecs))
    assert len(set(map(codec_settings, codecs))) == len(codecs)


def test_a_codec_has_the_same_settings_by_name_and_as_an_object():
    (named,) = find_codecs("codec", "hevc-best")

    assert codec_settings(named) == codec_settings(models.BestHevc())


def test_our_classes_are_user_defined_with_a_users_code_or_network():
    class Subclass(models.PillowCodec):
        pass

    assert is_user_defined(Subclass("jpeg"))
    assert is_user_defined(models.BestHevc(lambda picture, decoded: 0))
    assert is_user_defined(models.CompressAiCodec(ScaleHyperprior(8, 12)))
    assert is_user_defined(models.VariableRateCodec(VariableRate(8, 8, 8, [4, 4, 8], 2)))
