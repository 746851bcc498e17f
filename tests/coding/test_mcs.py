import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from muascc import InputError, Plan, Problem, load_table, solve
from muascc.coding import Mcs, PacketCode, load_link
from muascc.coding.nr.link import nr_modes, shipped_blocklengths
from muascc.coding.nr.mcs import every_mcs, mcs_grid
from muascc.radio import paper_channel


def test_every_row_and_a_spread_of_sizes_equal_sionnas():
    with (Path(__file__).parents[1] / "cases/mcs_sizes.csv").open() as file:
        rows = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
    assert {(row["table"], row["index"]) for row in rows} == set(every_mcs())

    for row in rows:
        mcs, elements = Mcs(int(row["table"]), int(row["index"])), int(row["resource_elements"])
        assert (mcs.bits_per_symbol, 1024 * mcs.target_rate) == (
            row["bits_per_symbol"],
            row["rate_1024"],
        )
        assert mcs.transport_block_size(elements) == row["size"]
        if row["k"] * row["code_blocks"] < 0.94 * elements * mcs.bits_per_symbol:
            parts = mcs.segments(elements)
            assert (parts.k, len(parts.lengths)) == (row["k"], row["code_blocks"])


def test_the_base_graph_follows_the_target_rate_and_not_the_packets_own():
    mcs = Mcs(1, 16)
    block = mcs.segments(256).block

    assert mcs.target_rate < 0.67 < block.k / block.n
    assert PacketCode.of_mode(block, mcs=(1, 16)).segments.base_graph == 2
    assert PacketCode.of_mode(block).segments.base_graph == 1


@pytest.mark.parametrize("row", [(0, 1), (4, 0), (2, 28), (1, -1)])
def test_a_row_that_no_table_has_is_refused(row):
    with pytest.raises(InputError, match="MCS"):
        Mcs(*row).transport_block_size(256)


@pytest.mark.parametrize("length", shipped_blocklengths())
def test_the_curves_ship_and_none_beats_capacity(length, monkeypatch):
    monkeypatch.delattr("muascc.coding.nr.link.measure_blocklength")
    modes = nr_modes(length, "nr_mcs").modes

    assert {mode.mcs for mode in modes} == {mcs for mcs, _ in mcs_grid(length)}
    for mode in modes:
        assert mode.code_rate * length == approx(Mcs(*mode.mcs).transport_block_size(length))
        assert 0.5 < mode.packet_error_rate.snr_db(0.01) - 10 * np.log10(2**mode.code_rate - 1) < 7


def test_a_plan_names_its_rows_and_is_proven():
    def plan(link):
        table, tasks = load_table("cub50_best"), ["data", "semantic"]
        problem = Problem(table, tasks, paper_channel()[0], [0.8, 0.2], 3, 7000, 256, link=link)
        return solve(problem, "global")

    signalled, free = plan("nr_mcs"), plan("nr")

    assert signalled.lower_bound == approx(signalled.distortion, rel=1e-4)
    assert signalled.distortion == approx(free.distortion, rel=0.06)
    assert [Mcs(*row).segments(256).block for row in signalled.mcs] == list(signalled.modes)
    assert Plan.from_json(signalled.to_json()).mcs == signalled.mcs
    assert free.mcs is None and "mcs" not in free.to_json()
    assert load_link("nr_mcs") != load_link("nr")
