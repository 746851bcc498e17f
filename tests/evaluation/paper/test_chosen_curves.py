"""The right numbers reach each curve, from sweeps, sends, and files as people save them."""

import json
import shutil

import pandas as pd
import pytest
from pytest import approx

from muascc import InputError, Scenario, read_sweep, run_sweep
from muascc.reporting import read_curves

CLEAN = "scheme,snr_db,psnr_db\nMine,1,27.5\nMine,7,30.25\nTheirs,1,26\nTheirs,7,29.5\n"
SAVED = {
    "clean": CLEAN.encode(),
    "Excel in Germany": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("\n", "\r\n")
    .encode("utf-8-sig"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "title, units and a note": (
        "Figure 3\n\n" + CLEAN.replace("db\n", "db\n,(dB),(dB)\n") + "by A. N.\n"
    ).encode(),
    "units with dashes": CLEAN.replace("db\n", "db\n-,dB,dB\n").encode(),
    "units in words": CLEAN.replace("db\n", "db\nname,decibel,decibel\n").encode(),
    "a title in two cells": ("Figure 3,Kodak,PSNR\n" + CLEAN).encode(),
    "settings above": ("seed,3\n" + CLEAN).encode(),
    "a total": (CLEAN + "Total,16,113.25\n").encode(),
    "merged names": CLEAN.replace("Mine,7", ",7").replace("Theirs,7", ",7").encode(),
    "WebPlotDigitizer": (
        b"Mine,,Theirs,\nsnr_db,psnr_db,snr_db,psnr_db\n1,27.5,7,29.5\n7,30.25,1,26\n"
    ),
    "commented header": ("# run 3\n# " + CLEAN).encode(),
    "pandas' index": (
        "," + "\n".join(f"{n - 1}," * (n > 0) + row for n, row in enumerate(CLEAN.split()))
    ).encode(),
    "headings in words": CLEAN.replace("snr_db,psnr_db", '"SNR (dB)", PSNR [dB] ').encode(),
    "gaps and another order": (
        b"scheme,snr_db,psnr_db,\nMine,7,30.25,\nMine,4,#N/A\nTheirs,1,26\n"
        b"Mine,1,27.5\nTheirs,7,29.5\nTheirs,9,\n"
    ),
}


def plain(curves):
    return {
        label: [p[:2] for p in c.points]
        for label, c in zip(curves.legend, curves.curves, strict=True)
    }


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_csv_reads_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "mine.csv").write_bytes(content)

    curves = read_curves(tmp_path / "mine.csv", "psnr_db")

    assert plain(curves) == {"Mine": [(1, 27.5), (7, 30.25)], "Theirs": [(1, 26), (7, 29.5)]}


def test_a_column_for_each_curve_and_a_file_with_no_header(tmp_path):
    (tmp_path / "wide.csv").write_text("ratio,A,B\n1/16,1,2\n1/8,3,4\n")
    (tmp_path / "bare.txt").write_text("0 0.5\n2 0.25\n")

    assert plain(read_curves(tmp_path / "wide.csv", "A,B")) == {
        "A": [(1 / 16, 1), (1 / 8, 3)],
        "B": [(1 / 16, 2), (1 / 8, 4)],
    }
    assert plain(read_curves(tmp_path / "bare.txt", "column_2")) == {"bare": [(0, 0.5), (2, 0.25)]}


def test_two_sweeps_share_axes_though_one_was_set_in_watts(sweeps):
    curves = read_curves([sweeps / "ideal", sweeps / "nr"], "ms_ssim")

    assert (curves.x_title, curves.quantities) == ("Total power (dBW)", ["MS-SSIM"])
    assert len(curves.curves) == 4
    for label, curve in zip(curves.legend, curves.curves, strict=True):
        rows = read_sweep(sweeps / curve.source).rows()
        own = [row for row in rows if label == f"{row['label']} ({curve.source})"]
        columns = ("power_dbw", "ms_ssim", "ms_ssim_low", "ms_ssim_high")
        assert own and curve.points == sorted(tuple(map(row.get, columns)) for row in own)


def test_a_sweep_its_folder_its_csv_and_its_data_frame_agree(sweeps):
    sweep = read_sweep(sweeps / "ideal")
    frame = pd.DataFrame(sweep.rows())

    found = [
        plain(read_curves(each, "accuracy"))
        for each in (sweep, sweep.folder, sweep.folder / "results.csv")
    ]

    assert found == [plain(read_curves(frame, "accuracy", x="power_dbw", by="label"))] * 3


def test_rows_are_chosen_and_curves_ordered_and_named(sweeps):
    usual = list(plain(read_curves(sweeps / "ideal")).values())

    curves = read_curves(
        sweeps / "ideal", where={"power_dbw": "0,10"}, order=[2], labels=["B", "A"]
    )

    assert list(plain(curves).items()) == [("B", usual[1][::2]), ("A", usual[0][::2])]


def test_one_score_against_another_runs_along_the_swept_key(sweeps):
    rows = [row for row in read_sweep(sweeps / "ideal").rows() if row["scheme"] == "ascc"]

    found = plain(read_curves(sweeps / "ideal", "accuracy", x="ms_ssim"))

    assert found["MU-ASCC, global"] == sorted((row["ms_ssim"], row["accuracy"]) for row in rows)


@pytest.fixture
def sent(tmp_path):
    """A made-up cross of SNRs and ratios."""
    settings = [(1, 1 / 16), (10, 1 / 16), (10, 1 / 8)]
    lines = [f"{c},{snr},{r},{snr + 100 * r},0.9" for c in ("hevc", "mine") for snr, r in settings]
    (tmp_path / "results.csv").write_text(
        "\n".join(["codec,snr_db,bandwidth_ratio,psnr_db,ms_ssim", *lines])
    )
    (tmp_path / "pictures.csv").touch()
    return tmp_path


def test_each_arm_of_a_cross_is_a_figure(sent):
    by_snr, by_ratio = (plain(read_curves(sent, "psnr_db", x=x)) for x in (None, "bandwidth_ratio"))

    assert by_snr == dict.fromkeys(["HEVC", "mine"], [(1, 7.25), (10, 16.25)])  # noqa: RUF024
    assert by_ratio["HEVC"] == [(1 / 16, 16.25), (1 / 8, 22.5)]


def test_published_curves_stand_only_beside_kodak(sent, monkeypatch):
    made_by = {"version": "0", "commit": None, "command": "send"}
    record = {
        "made_by": made_by,
        "channel": "awgn",
        "is_matched": True,
        "metrics": {},
        "pictures": ["a"],
    }
    (sent / "send.json").write_text(json.dumps({"format_version": 1, **record}))
    with pytest.raises(InputError, match="no published curve fits"):
        read_curves(sent, "psnr_db", published=True)
    monkeypatch.setattr("muascc.reporting.published.is_kodak", lambda digests: digests == ["a"])

    found = plain(read_curves(sent, "psnr_db", published=True))

    assert dict(found["DeepJSCC (published)"])[10] == approx(31.52, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"y": "msssim_lo"}, "no column 'msssim_lo' in ideal; the nearest are ms_ssim_low"),
        ({"y": "acuracy"}, "the nearest are accuracy"),
        ({"x": "power"}, "the nearest are power_w"),
        ({"where": {"schema": "ascc"}}, "the nearest are scheme"),
        ({"where": {"scheme": "asc"}}, "its scheme is one of ascc, hevc_best"),
        ({"y": "label"}, "give only numbers"),
        ({"order": ["HEV"]}, "They are 1: MU-ASCC, global; 2: ZF"),
        ({"labels": ["a", "b", "c"]}, "a different label for each curve"),
        ({"by": "link"}, "several values of expected_distortion at power_dbw"),
    ],
)
def test_a_wrong_choice_is_answered_with_the_right_ones(sweeps, keys, message):
    with pytest.raises(InputError, match=message):
        read_curves(sweeps / "ideal", **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n1,3\n2,4\n", "several values of y at x = 1"),
        ("x,y\n1,2\n2,about 3\n", "holds 'about 3'"),
        ("x,y\n1,2\ntwo,3\n", "both numbers and text"),
        ("x,y,y\n1,2,3\n2,3,4\n", "two columns named 'y'"),
        ("x,y\n1,2,5\n2,3,5\n", "3 cells but the header has 2"),
        ("x,y\n", "no rows of numbers"),
    ],
)
def test_a_csv_that_could_mislead_is_refused(tmp_path, text, message):
    (tmp_path / "mine.csv").write_text(text)

    with pytest.raises(InputError, match=message):
        read_curves(tmp_path / "mine.csv", "y", x="x")


def test_a_prediction_and_its_simulation_are_one_metric(tmp_path):
    (tmp_path / "results.csv").write_text(
        "codec,snr_db,psnr_db,simulated_psnr_db\nmine,1,20,21\nmine,2,22,23\n"
    )
    (tmp_path / "pictures.csv").touch()
    both = "psnr_db,simulated_psnr_db"

    curves = read_curves(tmp_path, both)

    assert (curves.only_metric, curves.legend) == ("PSNR (dB)", ["Predicted", "Simulated"])
    assert plain(read_curves(tmp_path, both, labels=["Plan", "Link"]))["Link"] == [(1, 21), (2, 23)]


def test_a_user_who_is_left_out_is_told_of(made_up, tmp_path, caplog):
    caplog.set_level("INFO")
    scenario = Scenario(table=made_up, solver="fast", link="nr", access="tdma")

    sweep = run_sweep(scenario, {"power_w": [1e-6, 100]}, tmp_path)
    read_curves(tmp_path)

    assert [row["unserved_1"] + row["unserved_2"] > 0 for row in sweep.rows()] == [True, False]
    assert sweep.notes[0].startswith("1 point(s) leave a user unserved")
    assert sweep.notes[0] in caplog.text


def written(tmp_path, text):
    (tmp_path / "mine.csv").write_text(text)
    return tmp_path / "mine.csv"


def test_merged_names_hold_for_the_rows_that_are_chosen(tmp_path):
    path = written(tmp_path, "bpp,psnr,codec\n0.2,24,JPEG\n0.4,28,\n0.15,28.5,BPG\n0.3,31.5,\n")

    curves = read_curves(path, "psnr", where={"codec": "BPG"})

    assert plain(curves) == {"BPG": [(0.15, 28.5), (0.3, 31.5)]}


def test_a_curve_may_be_named_total(tmp_path):
    path = written(tmp_path, "user,x,y\nfirst,1,2\nfirst,2,3\nTotal,1,5\nTotal,2,7\n")

    assert plain(read_curves(path, "y"))["Total"] == [(1, 5), (2, 7)]


def test_a_digitizers_curves_may_differ_in_length(tmp_path):
    path = written(tmp_path, "Digital,,Analog,\nX,Y,X,Y\n1,26,0.9,27\n4,28,4.1,29\n7,30,,\n")

    assert plain(read_curves(path, "Y")) == {
        "Digital": [(1, 26), (4, 28), (7, 30)],
        "Analog": [(0.9, 27), (4.1, 29)],
    }


def test_curves_side_by_side_are_drawn_at_their_own_x_or_refused(tmp_path):
    path = written(tmp_path, "bpp_a,psnr_a,bpp_b,psnr_b\n0.1,26,0.3,27\n0.2,28,0.6,30\n")

    curves = read_curves(path, "psnr_a,psnr_b", x="bpp_a,bpp_b")

    assert plain(curves) == {"psnr_a": [(0.1, 26), (0.2, 28)], "psnr_b": [(0.3, 27), (0.6, 30)]}
    for x in (None, "bpp_a,bpp_b"):
        with pytest.raises(InputError, match=r"bpp_b.*--x"):
            read_curves(path, "psnr_b", x=x)


def test_lightnings_log_has_one_curve_for_each_column(tmp_path):
    lines = ["epoch,step,train_loss,val_psnr", "0,49,0.9,", "0,99,0.7,", "0,99,,25"]
    path = written(tmp_path, "\n".join([*lines, "1,149,0.5,", "1,199,0.4,", "1,199,,26"]))

    assert plain(read_curves(path, "val_psnr")) == {"mine": [(0, 25), (1, 26)]}
    both = plain(read_curves(path, "train_loss,val_psnr", x="step"))
    assert both["val_psnr"] == [(99, 25), (199, 26)]
    assert len(both["train_loss"]) == 4
    with pytest.raises(InputError, match="several values of train_loss at epoch"):
        read_curves(path, "train_loss", x="epoch")


def test_rows_are_parted_only_where_one_column_can_do_it():
    rows = [{"seed": seed, "x": x, "y": x + seed} for seed in (1, 20) for x in (1, 2)]

    assert list(plain(read_curves(rows, "y", x="x"))) == ["seed 1", "seed 20"]
    for row, fold in zip(rows, (0, 1, 1, 0), strict=True):
        row["fold"] = fold
    with pytest.raises(InputError, match="--by"):
        read_curves(rows, "y", x="x")


def test_an_empty_cell_does_not_name_a_curve(tmp_path):
    path = written(tmp_path, "ratio,x,y\n0.1,1,2\n,2,3\n0.2,3,4\n,4,5\n")

    with pytest.raises(InputError, match="ratio is empty in some rows"):
        read_curves(path, "y", x="x", by="ratio")


@pytest.mark.parametrize(
    ("cells", "typed"),
    [
        ((2024, 2025), "2024"),
        ((12345678, 12345679), "12345678"),
        ((1 / 24, 0.0417), "1/24"),
        ((1 / 24, 0.0417), "0.0416667"),
    ],
)
def test_where_keeps_a_value_and_not_its_neighbour(cells, typed):
    rows = [{"key": cell, "x": 1, "y": y} for y, cell in enumerate(cells)]

    curves = read_curves(rows, "y", x="x", where={"key": typed})

    assert plain(curves) == {"rows": [(1, 0)]}


def test_a_send_that_was_written_over_a_sweep_is_what_is_read(sweeps, sent):
    shutil.copy(sweeps / "ideal/sweep.json", sent)
    shutil.copytree(sweeps / "ideal/points", sent / "points")

    for source in (sent, sent / "results.csv"):
        assert read_curves(source).quantities == ["MS-SSIM", "PSNR (dB)"]
    assert read_curves(sent / "sweep.json").quantities == ["Weighted distortion"]
