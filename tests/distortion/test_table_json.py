import json
from pathlib import Path

import pytest

from muascc.distortion import loading
from muascc.distortion.curves import Logistic
from muascc.distortion.loading import load_table, save_table, shipped_tables
from muascc.errors import InputError, StorageError

# Never regenerate this file: every later release must open it.
VERSION_1 = Path(__file__).parents[1] / "cases" / "v1" / "table.json"


def test_a_version_1_table_opens():
    table = load_table(VERSION_1)

    low, high = table.ladders["data"]
    assert (table.image_size, table.metric) == ((256, 192), "1 - MS-SSIM")
    assert table.provenance == {"note": "made up, for tests"}
    assert (low.source_bits, low.logistic) == (4000, Logistic(0.1, 0.8, 2.5, -4))
    assert low.measured.ber == (0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
    assert (low.measured.distortion[3], low.measured.standard_error[3]) == (0.5, 0.01)
    assert low.details == {"name": "rung-00", "lambda": 2.0}
    assert (high.measured, high.fit_error) == (None, None)
    assert table.ladders["semantic"][0].logistic.d_source == 0.4


def test_a_saved_table_reads_back_equal_with_each_list_on_one_line(tmp_path):
    table = load_table(VERSION_1)

    save_table(table, tmp_path / "table.json")

    assert load_table(tmp_path) == table
    assert load_table(tmp_path).path == tmp_path / "table.json"
    assert "[0.1, 0.11, 0.17, 0.5, 0.84, 0.9]" in (tmp_path / "table.json").read_text()


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda d: d.update(format_version=99), "upgrade muascc"),
        (lambda d: d.pop("format_version"), "format_version"),
        (lambda d: d.pop("ladders"), "not a distortion table"),
        (lambda d: d.update(ladders=[1]), "damaged: ladders is"),
        (lambda d: d.update(ladders={}), "no rungs"),
        (lambda d: d.update(image_size=[256]), "image_size"),
        (lambda d: d["ladders"].update({" ": d["ladders"]["data"]}), "task is ' '"),
        (lambda d: d["ladders"]["data"][1].pop("logistic"), r"data\[1\]\.logistic is missing"),
        (lambda d: d["ladders"]["data"][1].update(source_bits=4000), "two rungs of 4000"),
        (lambda d: d["ladders"]["data"][1].update(source_bits=float("nan")), "source_bits is nan"),
        (lambda d: d["ladders"]["data"][0]["measured"].update(ber=None), r"data\[0\]"),
    ],
)
def test_a_damaged_table_is_named_with_its_fault(tmp_path, damage, named):
    document = json.loads(VERSION_1.read_text())
    damage(document)
    (tmp_path / "bad.json").write_text(json.dumps(document))

    with pytest.raises(StorageError, match=rf"bad\.json.*{named}"):
        load_table(tmp_path / "bad.json")


@pytest.mark.parametrize(
    "content", [b"", VERSION_1.read_bytes()[:300], b"\x80\x04", b"[" * 10**5], ids=len
)
def test_a_file_that_is_not_json_is_named(tmp_path, content):
    (tmp_path / "table.json").write_bytes(content)

    with pytest.raises(StorageError, match=r"table\.json is damaged"):
        load_table(tmp_path)


def test_a_shipped_name_finds_its_table_and_its_baselines(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "SHIPPED", tmp_path)
    for name in ("table.json", "hevc.json"):
        save_table(load_table(VERSION_1), tmp_path / "birds" / name)

    assert shipped_tables() == ["birds"]
    assert load_table("birds").path == tmp_path / "birds" / "table.json"
    assert load_table("birds/hevc").path == tmp_path / "birds" / "hevc.json"
    with pytest.raises(InputError, match=r"bird was not found.*\(birds\)"):
        load_table("bird")


@pytest.mark.parametrize(
    "given", [None, "", 3, "x" * 5000, "~nobody-here/t.csv", __file__, "/"], ids=range(7)
)
def test_what_is_no_table_is_refused_with_the_choices(given):
    with pytest.raises(InputError, match=r"table.*\.json.*\.csv"):
        load_table(given)
