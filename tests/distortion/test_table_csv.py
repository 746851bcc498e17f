import re
from dataclasses import astuple

import numpy as np
import pytest
from pytest import approx

from muascc.distortion.curves import Logistic
from muascc.distortion.loading import load_table
from muascc.errors import InputError

FITTED = """task,source_bits,d_source,d_channel,slope,midpoint
data,2400,0.17,0.68,3.125,-3.3
data,12652,0.04,0.81,3,-4.1
semantic,5510,0.4,0.59,3.3,-3.8
"""
RAW = """task,source_bits,ber,distortion
data,2400,0,0.17
data,2400,1e-05,0.19
data,2400,0.0001,0.32
data,2400,0.001,0.79
data,2400,0.01,0.85
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "mine.CSV"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_table(path)

    return read


def german(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: ("Größen für Vögel\n" + text).encode("cp1252"),
    "Windows lines": lambda text: text.replace("\n", "\r\n"),
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "decimal commas": german,
    "decimal commas with tabs": lambda text: german(text).replace(";", "\t"),
    "quoted decimal commas": lambda text: re.sub(
        r"-?\d+\.\d+", lambda m: f'"{german(m[0])}"', text
    ),
    "sep line": lambda text: "sep=;\n" + german(text),
    "title in GBK": lambda text: ("我的编码器数据\n" + text).encode("gbk"),
    "title in Cyrillic": lambda text: ("Мои данные\n" + text).encode("cp1251"),
    "NumPy's header": lambda text: "# " + text.replace(",", " "),
    "header repeated": lambda text: text + text.splitlines()[0],
    "upper case": str.upper,
    "stray spaces": lambda text: text.replace(",", " ,\u00a0 "),
    "aligned by spaces": lambda text: text.replace(",", "   "),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,,\n \n"),
    "title": lambda text: "My codec; run 3, 12 May, 2025\n\n" + text,
    "commented header": lambda text: "# " + text + "% the end\n",
    "starts in column B": lambda text: each_line(text, lambda line: f",{line},,"),
    "further column": lambda text: each_line(text, lambda line: f"{line},remark"),
    "columns reversed": lambda text: each_line(text, lambda line: ",".join(line.split(",")[::-1])),
    "rows reversed": lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
    "other headings": lambda text: text.replace("source_bits", "Bits").replace("slope", "a_1"),
    "real minus signs": lambda text: text.replace("-", "−"),
    "thousands": lambda text: text.replace("2400", '"2,400"'),
    "German thousands": lambda text: german(text).replace("2400", "2.400"),
    "percent": lambda text: text.replace("0.17", "17%"),
}


@pytest.mark.parametrize("form", [FITTED, RAW], ids=["fitted", "raw"])
@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(read, form, way):
    assert read(SAVED_AS[way](form)) == read(form)


def test_fitted_parameters_are_taken_as_they_are(read):
    ladders = read(FITTED).ladders

    assert [rung.source_bits for rung in ladders["data"]] == [2400, 12652]
    assert ladders["semantic"][0].logistic == Logistic(0.4, 0.59, 3.3, -3.8)


def test_raw_points_in_any_order_are_fitted_and_kept(read):
    known = {3000: Logistic(0.5, 0.45, 3, -3.5), 9000: Logistic(0.3, 0.65, 2, -4.5)}
    rows = [
        f"semantic,{bits},{10**at},{curve(at)},0.01"
        for bits, curve in known.items()
        for at in [-np.inf, *np.linspace(-7, -1, 13)]
    ]
    np.random.default_rng(0).shuffle(rows)

    table = read("\n".join(["task,bits,BER,distortion,standard_error", *rows]))

    assert list(table.ladders) == ["semantic"]
    for rung in table.ladders["semantic"]:
        assert astuple(rung.logistic) == approx(astuple(known[rung.source_bits]), rel=1e-5)
        assert rung.measured.standard_error == (0.01,) * 14


@pytest.mark.parametrize("other_form", ["qualite\u0301", "QUALITÉ", "ｑualité"])
def test_a_task_is_one_task_in_any_unicode_form(read, other_form):
    text = RAW.replace("data", "qualité", 3).replace("data", other_form)

    assert read(text) == read(RAW.replace("data", "qualité"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("task", ["σ²", "鸟", "Vögel ±1°"])
def test_a_task_keeps_its_name(read, task, encoding):
    assert list(read(RAW.replace("data", task).encode(encoding)).ladders) == [task]


@pytest.mark.parametrize(
    ("data", "semantic", "read_as"),
    [
        ("1 - MS-SSIM", "1 - MS-SSIM", "accuracy"),
        ("LPIPS", "Top-1 error", "accuracy"),
        ("LPIPS", "LPIPS", "LPIPS"),
        ("LPIPS", "mean absolute error", "mean absolute error"),
    ],
)
def test_the_semantic_rows_have_the_metric_that_they_name(read, data, semantic, read_as):
    cells = {"task": "metric", "data": data, "semantic": semantic}

    table = read(each_line(FITTED, lambda line: f"{line},{cells[line.split(',')[0]]}"))

    assert table.metric_of("semantic").name == read_as


def test_a_dip_within_noise_is_not_a_falling_curve(read):
    deep = RAW.replace("0.19", "0.1")
    with_errors = each_line(
        deep, lambda line: line + (",standard_error" if "ber" in line else ",0.03")
    )

    assert read(RAW.replace("0.19", "0.16")).ladders["data"][0].measured.distortion[1] == 0.16
    assert read(with_errors).ladders["data"][0].measured.distortion[1] == 0.1


REFUSED = [
    (FITTED.replace("0.04", "NaN"), "row 3: d_source is 'NaN'"),
    (FITTED.replace("0.04", "1e999"), "row 3: d_source"),
    (FITTED.replace("0.04", ""), "row 3: d_source is empty"),
    (FITTED.replace("0.04", "-0.04"), "row 3: d_source"),
    (FITTED.replace("5510", "-5510"), "row 4: source_bits"),
    (FITTED.replace("0.81", "-0.81"), "row 3: d_channel.*falls"),
    (FITTED.replace(",3,", ",-3,"), "row 3: slope"),
    (FITTED.replace("-4.1", "1e-4"), "row 3: midpoint.*log10"),
    (FITTED.replace("12652", "2.4e3"), "row 3: .*also in row 2"),
    (FITTED.replace("semantic", "#N/A"), "row 4: task is '#N/A'"),
    ("Title\n\n" + FITTED.replace("semantic", "12"), "row 6: task"),
    (FITTED.replace("0.04", "0,04"), "row 3: it has 7 cells"),
    (FITTED.replace(",slope", ",steepness"), "row 1: the header lacks slope;"),
    (FITTED.replace("midpoint", "midpoint,slope"), "row 1: two columns give slope"),
    (FITTED.replace("midpoint", "midpoint,ber,distortion"), "row 1: .*both forms"),
    ("data,100,0.3,0.5,3,-3\n" + FITTED, "row 1: .*above the header"),
    (FITTED + "Total,20562,0.61,2.08,9.425,-11.2", "row 5: .*row of totals"),
    (RAW.replace("\n", "\n,bit,%,-\n", 1), "row 2: .*if it gives units"),
    (FITTED.splitlines()[0], "row 1: no rows follow"),
    (german(FITTED).replace("3,125", "3.125"), "row 2: slope .*thousands"),
    (FITTED.splitlines()[0].replace(",", ";") + "\ndata;2,400;0;1;3;-4", "row 2: .*thousands"),
    (RAW.replace("0.85", "0.5"), "row 6: the curve falls.*row 5"),
    (re.sub(r"0\.(\d\d)\n", lambda m: f"{1 - int(m[1]) / 1e4}\n", RAW), "row 6: the curve falls"),
    (RAW.replace("1e-05", "-5"), "row 3: ber is -5"),
    (RAW.replace("0.17", "-0.17"), "row 2: distortion"),
    (RAW.replace("1e-05", "1e-4"), "row 4: .*also in row 3"),
    (RAW.replace("2400", "0"), "row 2: source_bits"),
    (RAW + "data,2401,0,0.17", "row 7: .*too few points"),
    (FITTED.replace("0.81", "81"), "row 3: .*1 − MS-SSIM is at most 1.*column metric"),
    (FITTED.replace("0.81", '"0,81"'), "row 2: the mark in 3.125 could be"),
    (FITTED.replace("semantic", '"semantic'), "check its quotes"),
    (FITTED + "1," * 20_000, "too large"),
    (" \n", "is empty"),
    ("PK\3\4\24\0\6\0", "save the sheet as CSV"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_is_ambiguous_or_impossible_is_refused_by_row(read, content, message):
    with pytest.raises(InputError, match=rf"mine\.CSV.*{message}"):
        read(content)
