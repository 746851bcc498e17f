"""A step's batch is decided by the seed and the step's number, in memory and from disk."""

import numpy as np
import pytest
import torch
from PIL import Image

from muascc.data.batches import EndlessImages, StepBatches, image_loader
from muascc.data.samples import Sample, SquareImages

LIMIT = "muascc.data.samples._MOST_BYTES_IN_MEMORY"


@pytest.fixture
def samples(tmp_path, write_image):
    for number in range(6):
        write_image(tmp_path / f"{number}.png", (45 + number, 30))
    return [Sample(str(number), number, tmp_path / f"{number}.png") for number in range(6)]


def batches(samples, seed=0, first_step=0, rank=0, ranks=1, workers=0):
    """Six steps of four images, which are four epochs."""
    images = EndlessImages(SquareImages(samples, 20, 16, augment=True), seed)
    loader = image_loader(images, StepBatches(first_step, 6, 4, rank, ranks), workers)
    images, labels = zip(*loader, strict=True)
    return torch.stack(images), torch.stack(labels)


@pytest.mark.parametrize("limit", [0, 2**29])
def test_resuming_devices_and_workers_change_no_batch(samples, monkeypatch, limit):
    monkeypatch.setattr(LIMIT, limit)
    images, labels = batches(samples)

    assert torch.equal(batches(samples, first_step=4)[0], images[4:])
    assert torch.equal(batches(samples, rank=1, ranks=2)[0], images[:, 1::2])
    assert torch.equal(batches(samples, workers=1)[0], images)
    assert not torch.equal(batches(samples, seed=1)[0], images)
    assert labels.view(4, 6).sort().values.tolist() == [list(range(6))] * 4


def test_images_in_memory_are_those_from_disk(samples, monkeypatch):
    in_memory = batches(samples)[0]
    monkeypatch.setattr(LIMIT, 0)

    assert (batches(samples)[0] - in_memory).abs().max() < 1.5 / 255


@pytest.mark.parametrize(("limit", "reads"), [(2**29, 6), (6 * 3 * 30 * 20 - 1, 24)])
def test_only_a_small_data_set_is_read_once(samples, monkeypatch, limit, reads):
    monkeypatch.setattr(LIMIT, limit)
    opened = []
    open_image = Image.open

    def counted(file, **options):
        opened.append(file)
        return open_image(file, **options)

    monkeypatch.setattr(Image, "open", counted)

    batches(samples)

    assert len(opened) == reads


def test_each_epoch_draws_another_position_and_mirror():
    ramp = np.broadcast_to(np.arange(18, dtype=np.uint8)[:, None], (16, 18, 3)).copy()
    images = EndlessImages(SquareImages([Sample("a", 0, ramp)], 16, 16, augment=True), seed=0)

    corners = {round(images[number][0][0, 0, 0].item() * 255) for number in range(100)}

    assert corners == {0, 1, 2, 15, 16, 17}
