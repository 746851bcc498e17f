"""A figure is fit for print, and its CSV holds what it shows."""

import re
import shutil
import subprocess
import zlib
from itertools import combinations

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure
from PIL import Image
from pytest import approx

from muascc import read_sweep
from muascc.reporting import draw_curves, read_curves

ODD = "name,x,y\n_a $b$,1,1\n_a $b$,2,0.001\n=1+1,1,2\n=1+1,3,0.00001\n"


def drawing_commands(pdf):
    streams = re.findall(rb"stream\n(.*?)\nendstream", pdf, re.S)
    return b"".join(zlib.decompress(each) for each in streams if each[:1] == b"x")


@pytest.mark.parametrize("width", [2.3, 3.5, 7.16])
def test_a_pdf_has_its_width_and_embedded_text_of_8_points(report, sweeps, tmp_path, width):
    own_style = {"pdf.fonttype": 3, "savefig.bbox": "tight", "legend.fontsize": 14}
    with mpl.rc_context(own_style):
        report("figure", sweeps / "ideal", sweeps / "nr", "--yscale=log", "--width", width)

    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == approx(72 * width)
    assert set(map(float, re.findall(rb"/F\d+ ([\d.]+) Tf", drawing_commands(pdf)))) == {8}
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_png_and_svg_have_the_size_and_name_their_maker(report, sweeps, tmp_path):
    for name in ("f.png", "f.svg"):
        report(
            "figure", sweeps / "ideal", "--width=3", "--height=2", "--ylim", "-1,1", "--out", name
        )

    with Image.open(tmp_path / "f.png") as png:
        assert png.size == (1800, 1200) and png.info["dpi"] == approx((600, 600), abs=0.1)
        assert "commit" in png.info["Description"] and "--out f.png" in png.info["Description"]
    assert 'width="216pt" height="144pt"' in (tmp_path / "f.svg").read_text()
    assert not (tmp_path / "earlier").exists()


def test_the_csv_has_each_curve_and_its_interval(report, sweeps, tmp_path, read_csv):
    report(
        "figure",
        sweeps / "ideal",
        sweeps / "nr",
        "--y=ms_ssim",
        "--labels",
        "a",
        "b",
        "5G, ours",
        "d",
    )

    rows = {float(row["power_dbw"]): row for row in read_csv(tmp_path / "figure.csv")}
    assert list(rows) == [0, 5, 10] and rows[5]["5G_ours"] == "nan"
    for point in read_sweep(sweeps / "nr").rows()[:2]:
        for end in ("", "_low", "_high"):
            assert float(rows[point["power_dbw"]][f"5G_ours{end}"]) == point[f"ms_ssim{end}"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_pgfplots_reads_the_csv(report, tmp_path):
    (tmp_path / "odd.csv").write_text(ODD)
    report("figure", "odd.csv", "--y=y")
    plots = "".join(
        rf"\addplot table[col sep=comma,x=x,y={y}]{{figure.csv}};" for y in ("a_b", "1p1")
    )
    (tmp_path / "a.tex").write_text(
        r"\documentclass{article}\usepackage{pgfplots}\begin{document}\begin{tikzpicture}"
        rf"\begin{{axis}}{plots}\end{{axis}}\end{{tikzpicture}}\end{{document}}"
    )

    done = subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, capture_output=True)

    assert done.returncode == 0, done.stdout[-1000:]


def test_no_file_of_the_users_is_lost(report, tmp_path):
    (tmp_path / "odd.csv").write_text(ODD)
    (tmp_path / "fig[1].csv").write_text("mine")

    with pytest.raises(SystemExit, match=r"would replace odd\.csv"):
        report("figure", "odd.csv", "--y=y", "--out=odd.pdf")
    report("figure", "odd.csv", "--y=y", "--out=fig[1].pdf")

    assert (tmp_path / "odd.csv").read_text() == ODD
    assert [path.read_text() for path in tmp_path.glob("earlier/*/*")] == ["mine"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out=a.jpg", "ends in .pdf, .svg or .png"),
        ("--width=88", "the width in inches"),
        ("--width=nan", "the width in inches"),
        ("--ylim=1", "two different numbers"),
        ("--yscale=log --ylim=0,1", "values above 0"),
        ("--font=Tymes", "no font is named"),
        ("--math --ylabel=$\\frac$", "as a formula"),
        ("--xlabel=\U0010fffd", "install a font"),
        ("--where=name", "give each column once"),
    ],
)
def test_a_wrong_flag_writes_nothing(report, tmp_path, flags, message):
    (tmp_path / "odd.csv").write_text(ODD)

    with pytest.raises(SystemExit, match=message):
        report("figure", "odd.csv", "--y=y", *flags.split())

    assert [path.name for path in tmp_path.iterdir()] == ["odd.csv"]


def test_on_a_users_axes_text_stays_text_and_no_line_is_like_another(tmp_path):
    (tmp_path / "odd.csv").write_text(ODD)
    curves, axes, before = (
        read_curves(tmp_path / "odd.csv", "y"),
        Figure().subplots(),
        dict(mpl.rcParams),
    )
    axes.plot([1, 2], [3, 4], "ko-", label="Theirs")

    draw_curves(curves, axes, legend=False)
    first, second = draw_curves(curves, axes, yscale="log", xlabel="Cost ($)")

    assert first.get_xydata().tolist() == [[1, 1], [2, 0.001]] and second.get_label() == "=1+1"
    texts = axes.get_legend().get_texts()
    assert texts[0].get_text() == "Theirs" and texts[-2].get_text() == "_a $b$"
    assert not texts[-2].get_parse_math() and axes.get_yscale() == "log"
    for one, other in combinations(axes.lines, 2):
        assert one.get_marker() != other.get_marker()
        assert not mpl.colors.same_color(one.get_color(), other.get_color())
    assert dict(mpl.rcParams) == before


def test_characters_that_the_font_lacks_come_from_an_installed_one(report, tmp_path):
    (tmp_path / "odd.csv").write_text(ODD)

    # The figures' own fonts lack this sign. DejaVu Sans Mono, which Matplotlib brings, has it.
    report("figure", "odd.csv", "--y=y", "--xlabel=⌔", "--labels", "⌔", "b")

    fonts = set(re.findall(rb"/BaseFont /\w+\+([\w-]+)", (tmp_path / "figure.pdf").read_bytes()))
    assert len(fonts) == 2
    assert not any(b"LastResort" in font for font in fonts)
