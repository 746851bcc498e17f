import numpy as np
import pytest

from muascc.errors import InputError
from muascc.radio.channels import rayleigh_channels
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
    ],
    ids=range(13),
)
def test_a_matrix_reads_the_same_however_it_was_written(read, content):
    assert np.array_equal(read(content), [MATRIX])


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
        (TEXT + "1,2,3", "row 3: it has 3 cells"),
        (TEXT + "\n" + TEXT, "row 4: the gap.*channel.antennas"),
        ("\n".join([TEXT, TEXT, "1,2"]), "row 7: .*has 1 rows"),
        ("0,1\n" + TEXT, "row 1: .*column numbers"),
        ("re,im\n1,2\n3,4", "row 1: real and imaginary"),
        ("1,2,3,4", "there are 2 users"),
        ("draw,a,b\n1,2i,\n1,3i,", "row 2: it has 2 cells but the header has 3"),
        ("a,b", "no numbers"),
    ],
)
def test_what_is_ambiguous_or_impossible_is_refused_by_row(read, content, message):
    with pytest.raises(InputError, match=rf"h\.csv.*{message}"):
        read(content)
