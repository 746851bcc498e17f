"""Work that does not fit in memory is refused in one line, before it starts."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from PIL import Image
from skimage import data

from muascc import InputError, Problem, Scenario, measure, run_point, solve
from muascc.evaluation.send_sweep import experiment
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.models import pillow_ladder
from muascc.radio import rayleigh_channels, tdl_channels
from muascc.simulation.send.settings import LinkSettings
from muascc.system import memory

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


@pytest.fixture
def little_memory(monkeypatch):
    memory.check_memory.cache_clear()
    monkeypatch.setattr(memory, "available_bytes", lambda: 100_000_000)


@pytest.fixture
def megapixel(tmp_path):
    (tmp_path / "photos").mkdir()
    Image.fromarray(data.chelsea()).resize((1000, 1000)).save(tmp_path / "photos/cat.jpg")
    return tmp_path / "photos"


def test_measuring_refuses_a_large_picture(little_memory, megapixel):
    with pytest.raises(InputError, match=r"cat.*1000 × 1000 needs about 0.4 GB"):
        measure(pillow_ladder("jpeg", [50]), ["mse"], megapixel)


def test_a_simulation_refuses_a_large_picture_and_takes_it_reduced(megapixel, request):
    table = measure(pillow_ladder("jpeg", [50]), ["mse"], progress=False)
    problem = Problem(table, ["mse"], [[10]], [1], 1, 50_000, 256)
    plan = solve(problem, "global")
    request.getfixturevalue("little_memory")

    with pytest.raises(InputError, match=r"0.6 GB.*lower simulation.max_side"):
        simulate(problem, plan, SimulationSettings(pictures_from=megapixel))
    assert simulate(problem, plan, SimulationSettings(pictures_from=megapixel, max_side=64))


def test_a_send_starts_only_the_workers_that_fit(megapixel, monkeypatch):
    started = []

    def record(work, parts, jobs, start):
        started.append(jobs)
        yield from ()

    monkeypatch.setattr(experiment, "available_bytes", lambda: 1_000_000_000)
    monkeypatch.setattr(experiment, "side_by_side", record)
    sending = experiment.Experiment([megapixel], ["jpeg"], LinkSettings(), None, jobs=16)

    sending.send(sending.missing_parts())

    assert started == [2]


def test_a_send_counts_the_memory_of_its_symbols_in_fast_fading(megapixel, monkeypatch):
    # Six million analog symbols take 0.8 GB on their way, beside the image's 0.4 GB.
    memory.check_memory.cache_clear()
    monkeypatch.setattr(memory, "available_bytes", lambda: 1_100_000_000)
    settings = LinkSettings(snr_db=[10], bandwidth_ratio=2, channel="fast-rayleigh")

    with pytest.raises(InputError, match="needs about"):
        experiment.send_pictures([megapixel], ["jpeg"], settings)


def test_a_model_that_runs_out_of_memory_gets_one_line(megapixel):
    class Greedy:
        def compress(self, picture, bits):
            raise RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to")

        def decompress(self, data):
            raise NotImplementedError

    with pytest.raises(InputError, match="Greedy failed on cat: it ran out of memory"):
        experiment.send_pictures([megapixel], [Greedy()])


@linux_only
def test_a_send_is_refused_or_fits_within_an_address_space_limit(megapixel):
    program = """
import resource, sys, psutil
from muascc import InputError
from muascc.evaluation.send_sweep.experiment import send_pictures
from muascc.simulation.send.settings import LinkSettings
from PIL import Image

settings = LinkSettings(snr_db=[10], device="cpu")
Image.open("cat.jpg").resize((200, 200)).save("../small.jpg")
send_pictures(["../small.jpg"], ["jpeg"], settings)
for room in (300e6, 450e6):
    limit = int(psutil.Process().memory_info().vms + room)
    resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        print("sent", send_pictures(["cat.jpg"], ["jpeg"], settings)[0].sent)
    except InputError as error:
        print(error)
"""
    command = [sys.executable, "-c", program]

    done = subprocess.run(command, cwd=megapixel, capture_output=True, text=True, check=True)

    refused, sent = done.stdout.splitlines()
    assert refused.startswith("cat: sending 1.0 megapixels needs about 0.4 GB")
    assert sent == "sent 1"


@linux_only
@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_jobs_cgroup_limits_the_available_memory(membership, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)

    assert memory.available_bytes() == 0


def test_channels_and_plans_that_do_not_fit_are_refused(little_memory):
    with pytest.raises(InputError, match="a stack of 4,000,000 channel gains"):
        rayleigh_channels(2, 2, 1_000_000)
    with pytest.raises(InputError, match=r"lower channel\.draws"):
        tdl_channels(1, 10, 100_000, subbands=1)
    with pytest.raises(InputError, match="planning for 20,000 channel draw"):
        run_point(Scenario(channel=rayleigh_channels(2, 2, 20_000), solver="zf_wf"))


@pytest.mark.parametrize(("users", "antennas", "draws"), [(2, 2, 2000), (2, 128, 1000)])
def test_plans_take_no_more_memory_than_was_checked_for(users, antennas, draws, monkeypatch):
    checked = []
    monkeypatch.setattr("muascc.radio.limits.check_memory", lambda size, *_: checked.append(size))
    run_point(Scenario(solver="zf_wf"))

    tracemalloc.start()
    run_point(Scenario(channel=rayleigh_channels(users, antennas, draws), solver="zf_wf"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert np.max(checked) > peak
