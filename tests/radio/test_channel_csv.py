import numpy as np
import pytest

from muascc import Scenario, run_point
from muascc.errors import InputError
from muascc.radio.channels import file_channels, rayleigh_channels
from muascc.radio.files.layout import read_channels

MATRIX = np.array([[1.5 + 2j, -0.25 - 1j], [3, 0.002j]])
TEXT = "1.5+2i,-0.25-1i\n3,0.002i\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "h.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_channels(path, users=2, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("i", "j"),
        TEXT.upper(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").encode("utf-16"),
        TEXT.replace(",", ";").replace(".", ","),
        "1.5 + 2*i, -0.25 - i\n3+0i, 2e-3i",
        "   1.5000 + 2.0000i  -0.2500 - 1.0000i\n   3.0000 + 0.0000i   0.0000 + 0.0020i",
        "(1.5+2j),(-0.25+-1j)\n(3+0j),2E-03j",
        "2 by 2 channel, measured in May\n\nUser 1,User 2\n" + TEXT + "\n\n",
        ",0,1\n0,(1.5+2j),(-0.25-1j)\n1,(3+0j),0.002j",
        "antenna,near,far\n1,1.5+2i,-0.25-1i\n2,3,0.002i",
        ",,\n,1.5+2i,-0.25-1i,\n,3,0.002i,",
        "# Rayleigh at 10 dB, 10% CSI error\n" + TEXT,
        "% h1, % h2\n" + TEXT,
        "centre (95%),edge (5 %)\n" + TEXT,
        "Errors in percent\n" + TEXT,
        "# antennas, users\n" + TEXT,
        ("我的信道数据\n" + TEXT).encode("gbk"),
        "My channel\n,0,1\n0,(1.5+2j),(-0.25-1j)\n1,(3+0j),0.002j",
    ],
    ids=range(20),
)
def test_a_matrix_reads_the_same_however_it_was_written(read, content):
    assert np.array_equal(read(content), [MATRIX])


@pytest.mark.parametrize("cell", ["1,200.5", "1.200,5", "1\u00a0200,5", "1'200.5"])
def test_thousands_separators_are_read(read, cell):
    assert np.array_equal(read(f"{cell};2i\n3i;4i"), [[[1200.5, 2j], [3j, 4j]]])


@pytest.mark.parametrize("delimiter", [",", " "])
def test_what_numpy_writes_reads_back(tmp_path, delimiter):
    (matrix,) = rayleigh_channels(3, 4)
    np.savetxt(tmp_path / "h.txt", matrix, delimiter=delimiter, header="4 antennas, 3 users")

    assert np.array_equal(read_channels(tmp_path / "h.txt"), [matrix])


def test_a_stack_is_cut_by_a_draw_column_or_blank_rows_or_antennas(read):
    labelled = "draw,a,b\n7,1,2\n8,5,6\n7,3,4\n8,7,8"

    assert np.array_equal(read(labelled), np.arange(1, 9).reshape(2, 2, 2))
    assert np.array_equal(read("\n".join([TEXT] * 3)), [MATRIX] * 3)
    assert np.array_equal(read(TEXT * 2, antennas=2), [MATRIX] * 2)
    assert np.array_equal(read(TEXT.replace("\n", "\n\n"), antennas=2), [MATRIX])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("3", "NaN"), "row 2: column 1 is 'NaN'"),
        ("NaN,NaN\n" + TEXT, "row 1: column 1"),
        ("1+2k,3+4k\n" + TEXT, "row 1: column 1"),
        (TEXT.replace("3,", ","), "row 2: column 1 is empty"),
        (TEXT + "1,2,3i", "row 1: column 3 is empty"),
        (TEXT + "\n" + TEXT, "row 4: the gap.*channel.antennas"),
        ("\n".join([TEXT, TEXT, "1,2"]), "row 7: .*has 1 rows"),
        ("0,1\n" + TEXT, "row 1: .*column numbers"),
        ("re,im\n1,2\n3,4", r"column 2 \(im\) is no complex gain"),
        ("1,2,3,4", "there are 2 users"),
        ("draw,a,b\n1,2i,\n1,3i,", "there are 2 users"),
        ("1,200,000;2\n12,000;4", "row 2: column 1 is '12 000'"),
        ("a,b", "no numbers"),
    ],
)
def test_what_is_ambiguous_or_impossible_is_refused_by_row(read, content, message):
    with pytest.raises(InputError, match=rf"h\.csv.*{message}"):
        read(content)


STACK = np.array([[[1j, 2j], [3j, 4j]], [[5j, 6j], [7j, 8j]], [[1j, 3j], [5j, 7j]]])


def labelled(header, labels=(1, 1, 2, 2, 3, 3), more=""):
    cells = (",".join(f"{x.imag:g}i" for x in row) for row in STACK.reshape(6, 2))
    return "\n".join([header, *(f"{n},{row}{more}" for n, row in zip(labels, cells, strict=True))])


@pytest.mark.parametrize(
    "content",
    [
        *(labelled(f"{name},a,b") for name in ("realization", "Realisation no.", "Trial #")),
        *(labelled(f"draw,a,b\n{units}") for units in ("-,,", "[-],(linear),(linear)", ",V,V")),
        labelled("draw,a,b", ("1", "1.0", "2", "2", "3", "3")),
        labelled("draw,a,b", ("x", "x", "y", "y", "z", "z")),
        labelled("draw,a,b,site", more=",roof"),
        labelled("draw,a,b,notes") + ",windy",
    ],
    ids=range(10),
)
def test_labels_units_and_text_are_no_users(read, content):
    assert np.array_equal(read(content), STACK)


def test_the_cases_read_as_they_were_meant(faults):
    assert read_channels(faults / "label_column.csv").shape == (2, 2, 1)
    assert read_channels(faults / "units_row.csv").shape == (3, 2, 2)


@pytest.mark.parametrize("unit", ["(×1e-3)", "(×10⁻³)", "×1e-3", "x10^-3", "(x0.001)", "[10^{-3}]"])
def test_text_and_units_are_said(read, caplog, unit):
    caplog.set_level("INFO")

    stack = read(labelled(f"draw,a {unit},b,site", more=",roof"))

    assert np.allclose(stack, STACK * [1e-3, 1])
    assert "ignored column 4 (site)" in caplog.text and "multiplied by 0.001" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (labelled("run,a,b"), r"column 1 \(run\) could hold labels"),
        (labelled("t (s),a,b", (0, 0, 0.5, 0.5, 1.1, 1.1)), "column 1 .* could hold labels"),
        (labelled("", (1, 2, 1, 2, 1, 2)), "column 1 could hold labels"),
        ("gain (dB),b\n-3,1i\n-7,2i", r"column 1 \(gain \(dB\)\) is no complex gain"),
        *(
            (f"{heading},b\n-80,-92\n-83,-91", "column 1 .* is no complex gain")
            for heading in ("user1 dB", "user 1 dB", "gain in dB", "h (dBi)", "gaindBm")
        ),
        *(
            (f"{heading},h\n3.5,0.4\n3.5,0.2", "column 1 .* could hold labels")
            for heading in ("sample", "seed", "freq_GHz", "distance (m)", "subcarrier index")
        ),
        (labelled("antenna,a,b", (1, 2, 1, 2, 1, 2)), "repeat within one draw.*channel.antennas"),
        (labelled("odd,a,b", (7, 3, 9, 1, 8, 2)), "column 1 .* could hold labels"),
        (labelled("draw,a,b", (1, 1, 2, "x", 3, 3)), "row 5: draw is 'x'"),
        (labelled("draw,a,b", (1, 1, 2, "", 3, 3)), "row 5: draw is empty"),
        (labelled("draw,a,b", ("#N/A", 1, 2, 2, 3, 3)), "row 2: draw is"),
        (labelled("draw,a,b", (1, 1, 2, 22, 3, 3)), "row 4: the draw that starts here has 1"),
        (labelled("draw,a,b", (1, 1, 2, 2, 2, 3)), "row 4: the draw that starts here has 3"),
    ],
    ids=range(21),
)
def test_a_doubtful_column_or_label_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_row_for_each_user_is_conjugated_on_request_and_its_beams_then_hold(tmp_path, caplog):
    caplog.set_level("INFO")
    np.save(path := tmp_path / "h.npy", rows := rayleigh_channels(3, 2)[0])
    laid_out = {"users": 2, "axes": ["user", "antenna"]}

    assert np.array_equal(file_channels(path, **laid_out)[0], rows.T)
    assert "y = hᴴx, with no conjugate taken" in caplog.text
    channels = file_channels(path, conjugate=True, **laid_out)
    result = run_point(Scenario(solver="global", channel=channels))

    beams = np.array(result.beams["real"]) + 1j * np.array(result.beams["imag"])
    heard = np.abs(rows @ beams) ** 2 * result.powers
    assert np.allclose(np.diag(heard) / (heard.sum(1) - np.diag(heard) + 1), result.sinrs)
