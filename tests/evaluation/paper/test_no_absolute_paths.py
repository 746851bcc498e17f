"""What is made for publishing does not tell whose folders its results lay in."""

import shutil

import pytest
from PIL import Image
from skimage.data import chelsea

from muascc import load_table
from muascc.distortion import save_table
from muascc.storage.short_paths import command_with_short_paths, with_short_paths

NAME = "alice smith"


@pytest.fixture(scope="module")
def home(tmp_path_factory, typed):
    """A sweep over two tables that are named by their absolute paths, and one that is missing."""
    home = tmp_path_factory.mktemp("users") / NAME / "work"
    for folder in ("first", "second"):
        (home / folder).mkdir(parents=True)
        save_table(load_table("cub50"), home / folder / "table.json")
    tables = ",".join(f"'{home / folder}/table.json'" for folder in ("first", "second", "missing"))
    settings = ["solver=global", "power_w=1,3", "logger.mode=offline", f"out_dir='{home}/sweep'"]
    with pytest.raises(SystemExit, match="2 of 6 points failed"):
        typed(home, "muascc-evaluate", "-m", f"table={tables}", *settings, "report.figures=[]")
    return home


def assert_anonymous(path):
    # A PDF's metadata may be in UTF-16.
    assert b"alice" not in path.read_bytes().replace(b"\0", b"")


@pytest.mark.parametrize("ending", ["pdf", "svg", "png"])
def test_a_figure_and_its_numbers(home, typed, ending):
    figure = home / f"figure.{ending}"

    typed(home, "muascc-report", "figure", home / "sweep", "--out", figure)

    assert_anonymous(figure)
    assert_anonymous(home / "figure.csv")
    assert b"muascc-report figure" in figure.read_bytes().replace(b"\0", b"")


def test_a_latex_table_still_tells_its_rows_apart(home, typed, capsys):
    typed(home, "muascc-report", "latex", home / "sweep")

    table = capsys.readouterr().out
    assert "alice" not in table
    assert "table .../first/table.json &" in table
    assert "table .../second/table.json &" in table


def test_rows_are_still_chosen_by_their_whole_paths(home, typed, capsys):
    where = f"table={home}/second/table.json"

    typed(home, "muascc-report", "latex", home / "sweep", "--where", where)

    assert capsys.readouterr().out.partition(r"\midrule")[2].count(r"\\") == 1


def test_a_sweeps_page_and_its_wandb_report(home, typed, recorded_runs):
    typed(home, "muascc-report", "publish", home / "sweep", "--dry-run")

    assert_anonymous(home / "sweep/report.html")
    assert_anonymous(home / "sweep/wandb-report.json")
    curves = {run["config"].get("curve") for run in recorded_runs(home / "sweep")}
    assert curves == {None, "table .../first/table.json", "table .../second/table.json"}
    assert NAME in (home / "sweep/results.csv").read_text()


def test_a_tables_page(home, typed):
    typed(home, "muascc-report", "table", home / "first", "--out-dir", home / "page")

    assert_anonymous(home / "page/report.html")


def test_a_sends_page(home, typed):
    trained = home / "trained"
    trained.mkdir()
    shutil.copy(load_table("cub50_best").path.with_name("codec.safetensors"), trained)
    Image.fromarray(chelsea()[:64, :64]).save(home / "cat.png")
    flags = ["--snr-db", "10", "--jobs", "1", "--out-dir", home / "sent"]

    typed(home, "muascc-send", home / "cat.png", "--codec", trained, *flags)

    assert_anonymous(home / "sent/report.html")
    assert ".../trained" in (home / "sent/report.html").read_text()


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("/home/Smith, Alice/bob's runs/a.csv", ".../a.csv"),
        ("/home/alice/run/", ".../run/"),
        ("~alice/runs/a", ".../a"),
        ("[/home/alice/a,runs/b,'/scratch/alice/c']", "[.../a,runs/b,'.../c']"),
        ("there is no /home/alice/a; give runs/b", "there is no .../a; give runs/b"),
        ("1/24, bits / pixel / user, https://example.org/a/b", None),
    ],
)
def test_only_absolute_paths_are_shortened(text, short):
    assert with_short_paths(text) == (short or text)


def test_a_commands_arguments_stay_apart():
    command = "muascc-report figure '/home/a b/r.csv' /home/alice/s.csv --out figures/f.pdf"

    short = command_with_short_paths(command)

    assert short == "muascc-report figure '.../r.csv' .../s.csv --out figures/f.pdf"
