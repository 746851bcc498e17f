import logging

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom, norm

from muascc import InputError, Problem, load_table, solve
from muascc.coding import ErrorCurve, PacketCode, load_link
from muascc.coding.nr import link as nr

SNRS = [1, 2, 3, 4]
RATES = [0.9, 0.3, 0.02, 0.0004]


def at(curve, snr_db):
    return curve(10 ** (np.asarray(snr_db, float) / 10))


def test_a_curve_follows_a_waterfall_and_errs_on_the_safe_side_beyond_it():
    snrs = np.arange(-1, 1.6, 0.5)
    curve = ErrorCurve.through(snrs, norm.sf(2 * snrs))
    inside, beyond = np.linspace(-1, 1.5, 30), np.linspace(1.6, 6, 30)

    assert at(curve, inside) == approx(norm.sf(2 * inside), rel=0.01)
    assert (at(curve, beyond) > norm.sf(2 * beyond)).all()
    assert curve([0, 1e12]) == approx([1, 0])
    assert at(curve, curve.snr_db([0.9999, 0.1, 1e-9])) == approx([0.9999, 0.1, 1e-9])


def test_noise_in_the_points_is_smoothed_away():
    curve = ErrorCurve.through(range(8), [1, 1, 0.5, 0.55, 0.01, 0.012, 0.001, 0])

    assert np.diff(at(curve, np.linspace(-20, 20, 999))).max() <= 0


@pytest.mark.parametrize("blocklength", [128, 256, 512, 1024, 2048, 4096])
def test_shipped_modes_are_close_in_rate_and_their_curves_can_be_measured_again(blocklength):
    modes = nr.nr_modes(blocklength).modes
    rates = np.array([mode.code_rate for mode in modes])
    assert rates[0] * blocklength == 24 and rates[-1] > 6.8
    assert (rates[1:] / rates[:-1]).max() < 1.08
    rng = np.random.default_rng(0)
    for mode in modes[5 :: len(modes) // 4]:
        code, variance = (
            PacketCode.of_mode(mode.block),
            10 ** -(mode.packet_error_rate.snr_db(0.2) / 10),
        )
        payloads = rng.integers(0, 2, (150, code.segments.payload))
        noise = rng.normal(0, np.sqrt(variance / 2), (150, blocklength, 2)) @ [1, 1j]

        lost = (~code.receive(code.send(payloads) + noise, variance).passed).sum()

        assert binom.ppf(1e-4, 150, 0.17) <= lost <= binom.isf(1e-4, 150, 0.23), mode.block


def test_another_blocklength_is_measured_once_and_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(nr, "_SYMBOLS_ON_DEMAND", 1_500_000)
    monkeypatch.setattr("muascc.coding.nr.measuring._RATE_STEP", 1.6)
    first, *_ = nr.nr_modes.__wrapped__(100).carrying(0.9)
    monkeypatch.delattr("muascc.coding.nr.link.measure_blocklength")

    again, *_ = nr.nr_modes.__wrapped__(100).carrying(0.9)

    assert again.block == first.block == (114, 200, 2)
    assert (
        again.packet_error_rate.snr_db(0.1)
        == first.packet_error_rate.snr_db(0.1)
        == approx(2.7, abs=0.5)
    )


def csv_link(tmp_path, header, cells, encoding="utf-8", separator=","):
    rows = [header.split(","), *(map(str, cells(s, p)) for s, p in zip(SNRS, RATES, strict=True))]
    text = "\n".join(separator.join(row) for row in rows)
    (tmp_path / "code.csv").write_text(
        text.replace(".", "," if separator == ";" else "."), encoding
    )
    return load_link(tmp_path / "code.csv")


@pytest.mark.parametrize(
    ("header", "cells", "saved"),
    [
        ("k,n,bits_per_symbol,es_n0_db,bler", lambda s, p: (192, 512, 2, s, p), ()),
        (
            "K,N,Bits per symbol,Es/N0 (dB),BLER (%)",
            lambda s, p: (192, 512, 2, s, 100 * p),
            ("utf-16", ";"),
        ),
        (
            "Eb/N0 [dB],FER,k,n,modulation",
            lambda s, p: (s + 1.24939, f"{100 * p}%", 192, 512, "QPSK"),
            ("utf-8-sig", "\t"),
        ),
        ("k,crc,n,qm,EsNo,bler_percent", lambda s, p: (208, 16, 512, 2, s, 100 * p), ("cp1252",)),
    ],
)
def test_a_users_curves_read_the_same_however_they_were_saved(tmp_path, header, cells, saved):
    link = csv_link(tmp_path, header, cells, *saved)

    (mode,) = link.modes(0.7, 256)
    assert mode.code_rate == 0.75 and link.modes(0.76, 256) == []
    assert at(mode.packet_error_rate, SNRS) == approx(RATES, rel=0.02)
    with pytest.raises(InputError, match="are for 256 channel uses"):
        link.modes(0.7, 512)


def test_the_snr_that_was_read_and_the_ignored_columns_are_named(tmp_path, caplog):
    header = "k,n,bits_per_symbol,SNR,Es/N0,BLER,BER"
    with caplog.at_level(logging.INFO):
        link = csv_link(tmp_path, header, lambda s, p: (192, 512, 2, s + 9, s, p, 0))

    assert at(link.modes(0.7, 256)[0].packet_error_rate, SNRS) == approx(RATES, rel=0.02)
    assert "the column Es/N0 as Es/N0" in caplog.text and "ignored the columns BER" in caplog.text


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        (
            "k,n,bps,esn0,bler",
            lambda s, p: (192, 512, 2, s, 100 * p),
            "head the column bler_percent",
        ),
        ("k,n,bps,esn0,bler", lambda s, p: (768, 1024, 4, s, p), "head it eb_n0_db"),
        (
            "k,n,modulation,esn0,bler",
            lambda s, p: (192, 512, 4, s, p),
            "could count bits or points",
        ),
        ("k,n,bps,esn0,bler", lambda s, p: (192, 512, 16, s, p), "4 for 16-QAM"),
        ("k,n,bps,esn0,bler", lambda s, p: (192, 512, 2, s, 1 - p), "does not fall"),
        ("k,n,bps,esn0,bler", lambda s, p: (192, 512, 2, 1, p), "also in row 2"),
        ("k,n,bps,SNR (dB),bler", lambda s, p: (192, 512, 2, s, p), "es_n0_db .* or eb_n0_db"),
        ("k,n,bps,esn0,ber", lambda s, p: (192, 512, 2, s, p), "lacks bler"),
    ],
)
def test_doubtful_curves_are_refused_with_the_mend(tmp_path, header, cells, cause):
    with pytest.raises(InputError, match=f"code.csv, row .*{cause}"):
        csv_link(tmp_path, header, cells)


def link_of(tmp_path, code, snrs, rates, blocks=None):
    more = f",{blocks}" if blocks else ""
    rows = [f"{code},{snr},{rate}{more}" for snr, rate in zip(snrs, rates, strict=True)]
    path = tmp_path / f"{code}-{blocks}.csv"
    path.write_text("\n".join(["k,n,bps,es_n0_db,bler" + ",Frames" * bool(blocks), *rows]))
    return load_link(path)


def test_a_curve_that_ends_in_zeros_is_no_dead_link(faults, caplog):
    posed = load_table("cub50"), ["data"], [[1]], [1], 10**0.6, 7000, 1024
    zeros, reference = (
        solve(Problem(*posed, link=faults / name), "global").distortion
        for name in ("zeros.csv", "zeros_reference.csv")
    )

    assert zeros == approx(reference) == approx(0.079, abs=5e-4)
    assert "0 is taken for at most 0.001" in caplog.text


@pytest.mark.parametrize("rates", [[1, 1, 1, 0], [1, 0.9, 0.8, 0]])
@pytest.mark.parametrize("blocks", [None, 50, 100_000])
def test_a_zero_stands_for_one_of_the_blocks_sent(tmp_path, rates, blocks):
    (mode,) = link_of(tmp_path, "192,512,2", SNRS, rates, blocks).modes(0.7, 256)

    assert at(mode.packet_error_rate, [3, 4]) == approx([rates[2], 1 / (blocks or 1000)], rel=0.02)


def test_a_zero_that_a_curve_passes_below_changes_nothing():
    plain, ended = ErrorCurve.through(SNRS, RATES), ErrorCurve.through([*SNRS, 5], [*RATES, 0])

    assert np.array_equal(plain.log_hazards, ended.log_hazards)


def test_zeros_alone_promise_nothing_below_their_first():
    assert at(ErrorCurve.through([4, 5], [0, 0]), [3.5, 4]) == approx([1, 1e-3], rel=0.02)


def test_the_true_curve_of_a_short_code_is_taken(tmp_path):
    """The likeliest of the 16 words of BCH(7,4), sent as BPSK."""
    generator = np.array([np.roll([1, 1, 0, 1, 0, 0, 0], shift) for shift in range(4)])
    words = 1 - 2 * ((np.arange(16)[:, None] >> np.arange(4) & 1) @ generator % 2)
    snrs, noise = np.arange(-6, 4), np.random.default_rng(0).normal(size=(100_000, 7))
    rates = [
        ((1 + noise / (2 * 10 ** (s / 10)) ** 0.5) @ words.T).argmax(1).astype(bool).mean()
        for s in snrs
    ]

    (mode,) = link_of(tmp_path, "4,7,1", snrs, rates).modes(0.5, 7)

    assert at(mode.packet_error_rate, snrs) == approx(rates, rel=0.02)


def test_zeros_after_one_small_rate_lie_below_it():
    curve = ErrorCurve.through([2, 3, 4], [2e-4, 0, 0])

    assert curve(10**0.2) == approx(2e-4, rel=0.01) and curve(10**0.3) < 1.01e-4
