"""The best value is bold, and a user's text is printed as it was typed."""

import csv
import re
import shutil
import subprocess

import pytest

from muascc import InputError, Scenario, read_sweep, run_sweep
from muascc.reporting import latex_table, read_curves

NAMES = [r"\input{secret} 50% & #1", "[a] $x^2$ ~ <b> | c--d", "*star* {open", "λ = −2, Δ é"]


def body(table):
    rows = table.partition("\\midrule\n")[2].partition("\n\\bottomrule")[0].splitlines()
    return [row.removesuffix(r" \\").split(" & ") for row in rows]


@pytest.mark.parametrize(("column", "pick"), [("expected_distortion", min), ("ms_ssim", max)])
def test_the_best_of_each_power_is_bold(report, sweeps, column, pick):
    rows = read_sweep(sweeps / "ideal").rows()

    table = report("latex", sweeps / "ideal", "--y", column)

    assert all(line.startswith(("%", "\\")) or line.endswith("\\\\") for line in table.splitlines())
    for label, *cells in body(table):
        for power, cell in zip((0, 5, 10), cells, strict=True):
            found = {
                row["label"]: f"{row[column]:.4f}" for row in rows if row["power_dbw"] == power
            }
            is_best = found[label] == pick(found.values())
            assert cell == (rf"\textbf{{{found[label]}}}" if is_best else found[label])


def test_rivals_meet_only_under_the_same_conditions(tmp_path):
    lines = ["codec,snr_db,bandwidth_ratio,psnr_db"]
    lines += [
        f"{c},{s},{r},{s + 100 * r + (c == 'a')}" for c in "ab" for r in (0.1, 0.2) for s in (1, 2)
    ]
    (tmp_path / "results.csv").write_text("\n".join(lines))

    rows = body(latex_table(read_curves(tmp_path, "psnr_db"), digits=0))

    assert [row[1] for row in rows] == [r"\textbf{12}", r"\textbf{22}", "11", "21"]


def test_ties_gaps_small_values_and_an_unknown_direction():
    points = [("a", 1, 0.50001), ("a", 2, 3e-6), ("b", 1, 0.5), ("c", 1, -0.25), ("c", 2, 1e-7)]
    curves = read_curves([{"who": w, "x": x, "gain": y} for w, x, y in points], "gain")

    with pytest.raises(InputError, match="--best"):
        latex_table(curves)
    assert body(latex_table(curves, best="max", transpose=True)) == [
        ["1", r"\textbf{0.5000}", r"\textbf{0.5000}", "$-0.2500$"],
        ["2", r"\textbf{\boldmath$3.0\times10^{-6}$}", "--", r"$1.0\times10^{-7}$"],
    ]


def bold(table):
    return re.findall(r"\\textbf\{([\d.]+)\}", table)


def test_best_is_for_the_columns_whose_direction_is_not_known(report, tmp_path):
    (tmp_path / "a.csv").write_text("method,snr_db,psnr_db,rough,sharp\nA,0,23,2,7\nB,0,24,1,8\n")

    def winners(columns, best):
        return bold(report("latex", "a.csv", "--x=snr_db", "--digits=0", "--y", columns, best))

    assert winners("psnr_db,rough", "--best=min") == ["24", "1"]
    assert winners("rough,sharp", "--best=rough=min,sharp=max") == ["1", "8"]
    assert winners("psnr_db,rough", "--best=none") == []
    with pytest.raises(SystemExit, match="--best psnr_db=min"):
        winners("psnr_db", "--best=min")


@pytest.mark.parametrize("heading", ["PSNR (MSE loss)", "1 - SSIM", "-PSNR", "accuracy drop"])
def test_a_word_in_a_heading_gives_no_direction(heading):
    rows = [{"method": "A", "x": 0, heading: 23}, {"method": "B", "x": 0, heading: 24}]

    with pytest.raises(InputError, match="--best"):
        latex_table(read_curves(rows, heading, x="x"))


def test_a_lone_curve_has_a_best_value_only_if_it_lists_rivals():
    rows = [
        {"method": "A", "snr_db": 1, "psnr_db": 23},
        {"method": "B", "snr_db": 7, "psnr_db": 24},
    ]

    assert bold(latex_table(read_curves(rows, "psnr_db", x="snr_db"))) == []
    assert bold(latex_table(read_curves(rows, "psnr_db", x="method"))) == ["24.00"]


@pytest.mark.parametrize("grid", [{"table": ["cub50_best", "birds"]}, {"blocklength": [256, 512]}])
def test_results_that_are_no_rivals_have_no_winner(tmp_path, grid):
    sweep = run_sweep(Scenario(solver="fast"), {"power_w": [1, 3]} | grid, tmp_path)

    assert bold(latex_table(read_curves(sweep, x="power_w"))) == []


def test_intervals_follow_their_values_where_they_are_asked_for(report, tmp_path):
    lines = ["name,x,psnr_db,psnr_db_low,psnr_db_high", "A,1,30,29,31", "B,1,28,26,29", "C,1,20,,"]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    flags = ["latex", "a.csv", "--x=x", "--y=psnr_db", "--digits=0"]

    assert body(report(*flags, "--intervals", "bars")) == [
        ["A", r"\textbf{30} $\pm$ 1"],
        ["B", "28${}^{+1}_{-2}$"],
        ["C", "20"],
    ]
    assert body(report(*flags))[0] == ["A", r"\textbf{30}"]


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX"
)
def test_it_compiles_and_prints_the_users_text(report, tmp_path):
    rows = []
    for n, name in enumerate(NAMES):
        ber = 10.0 ** (-3 * n)
        rows += [[name, x, x - n, ber, ber / 2, ber * (x + 5) / 4 + ber / 2] for x in (-1, 2)]
    header = ["name", "x & y", "psnr #1", "ber", "ber_low", "ber_high"]
    with (tmp_path / "a\n\\error.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    (tmp_path / "secret.tex").write_text("LEAKED")

    flags = ["--y", "psnr #1,ber", "--best", "max", "--intervals"]
    (tmp_path / "table.tex").write_text(report("latex", "a\n\\error.csv", *flags))

    (tmp_path / "a.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]
    printed = subprocess.check_output(
        ["pdftotext", "-layout", "a.pdf", "-"], cwd=tmp_path, text=True
    )
    printed = re.sub(r"\s", "", printed)
    for text in (r"\input{secret}50%&#1", "[a]$x", "<b>|c--d", "*star*{open", "λ=-2", "x&y"):
        assert text in printed
    assert "LEAKED" not in printed
