import re
from pathlib import Path

from pytest import approx

from muascc.distortion.loading import load_table
from muascc.radio.files.layout import read_channels

PAGE = Path(__file__).parents[2] / "docs/reference/formats.md"


def test_the_example_files_in_the_docs_load(tmp_path):
    paths = []
    for ending, text in re.findall(r"```(json|csv)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        paths.append(tmp_path / f"{len(paths)}.{ending}")
        paths[-1].write_text(text, "utf-8")
    tables = [path for path in paths if re.search("source_bits", path.read_text("utf-8"))]
    (channels,) = [path for path in paths if path.read_text("utf-8").startswith("draw,")]

    stored, fitted, raw = (load_table(path).ladders["data"][0] for path in tables[:3])

    assert stored.fit_error == approx(0.009, abs=5e-4)
    assert fitted.logistic.d_source == raw.logistic.d_source == 0.12
    assert read_channels(channels, users=2).shape == (2, 2, 2)
