import hashlib
import pickle
import tarfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from torchvision.datasets import CIFAR10

from muascc.data.cifar10 import CIFAR10DataModule
from muascc.data.cub import CUBDataModule
from muascc.data.photographs import PhotographsDataModule
from muascc.data.splits import SPLITS
from muascc.errors import InputError


def md5(path):
    return hashlib.md5(path.read_bytes()).hexdigest()


class DataHost(SimpleHTTPRequestHandler):
    def do_GET(self):
        if "urllib" in self.headers["User-Agent"].lower():
            return self.send_error(403)
        return super().do_GET()


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Packs a folder and serves it on loopback; gives its address and checksum."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(DataHost, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()

        def pack(folder):
            with tarfile.open(tmp_path / "served.tgz", "w:gz") as tar:
                tar.add(folder, folder.name)
            return f"http://127.0.0.1:{server.server_port}/served.tgz", md5(tmp_path / "served.tgz")

        yield pack
        server.shutdown()


@pytest.fixture
def cub_url(tmp_path, publish, write_cub, monkeypatch):
    url, checksum = publish(write_cub(tmp_path / "origin"))
    monkeypatch.setattr("muascc.data.cub._MD5", checksum)
    return url


def test_cub_is_read_from_its_folder_or_its_parent(tmp_path, write_cub):
    folder = write_cub(tmp_path)
    inside, above = (CUBDataModule(root=str(root), image_size=16) for root in (folder, tmp_path))

    assert inside.describe() == above.describe()
    assert inside.classes == ["002.Gull", "007.Great Auk", "009.Crow"]
    for split, parity in zip(SPLITS, (1, 1, 0, 0), strict=True):
        images = inside.dataset(split)
        for (_, label), name in zip(images, images.names, strict=True):
            assert name.startswith(inside.classes[label])
            assert int(name[-5]) % 2 == parity


def test_a_cub_image_without_a_label_is_named(tmp_path, write_cub):
    labels = write_cub(tmp_path) / "image_class_labels.txt"
    labels.write_text("\n".join(labels.read_text().splitlines()[1:]))

    with pytest.raises(InputError, match=r"Gull/0\.jpg"):
        CUBDataModule(root=str(tmp_path)).setup()


def test_the_real_birds_keep_their_authors_split(real_data):
    data = CUBDataModule(root=str(real_data))
    lines = (real_data / "CUB_200_2011" / "train_test_split.txt").read_text().split()[1::2]
    sizes = {split: len(data.dataset(split)) for split in SPLITS}

    assert sizes["train"] + sizes["val"] == lines.count("1")
    assert sizes["fit"] + sizes["held_out"] == lines.count("0")
    assert sizes["fit"] - sizes["held_out"] in (0, 1)


def test_cub_downloads_once_when_absent(tmp_path, cub_url):
    CUBDataModule(root=str(tmp_path / "cub"), url=cub_url).prepare_data()
    (tmp_path / "served.tgz").unlink()
    again = CUBDataModule(root=str(tmp_path / "cub"), url=cub_url)
    again.prepare_data()

    assert again.describe() == CUBDataModule(root=str(tmp_path / "origin")).describe()


def test_an_archive_unpacks_on_a_python_whose_tarfile_has_no_filter(tmp_path, cub_url, monkeypatch):
    extract = tarfile.TarFile.extractall
    monkeypatch.setattr(
        tarfile.TarFile,
        "extractall",
        lambda tar, path=".", members=None: extract(tar, path, members),
    )
    monkeypatch.delattr(tarfile, "data_filter", raising=False)

    CUBDataModule(root=str(tmp_path / "cub"), url=cub_url).prepare_data()

    assert (tmp_path / "cub/CUB_200_2011/images.txt").exists()


def test_an_archive_fetched_by_hand_is_used(tmp_path, cub_url):
    (tmp_path / "served.tgz").rename(tmp_path / "CUB_200_2011.tgz")

    CUBDataModule(root=str(tmp_path), url=cub_url).prepare_data()

    assert (tmp_path / "CUB_200_2011" / "images.txt").exists()


@pytest.mark.parametrize("fault", ["checksum", "404"])
def test_a_failed_download_leaves_no_data_behind(tmp_path, cub_url, fault):
    archive = tmp_path / "served.tgz"
    archive.write_bytes(archive.read_bytes()[:-9])
    url = cub_url if fault == "checksum" else cub_url + ".gone"

    with pytest.raises(InputError, match=fault):
        CUBDataModule(root=str(tmp_path / "cub"), url=url).prepare_data()

    assert [path for path in (tmp_path / "cub").iterdir() if path.suffix != ".lock"] == []


def test_a_mistyped_root_is_refused_not_filled(tmp_path, cub_url):
    with pytest.raises(InputError, match="there is no folder"):
        CUBDataModule(root=str(tmp_path / "dtaa" / "cub"), url=cub_url).prepare_data()

    assert not (tmp_path / "dtaa").exists()


def test_class_folders_given_as_cub_are_refused_not_filled(tmp_path, cub_url, write_classes):
    root = write_classes(tmp_path / "mine", {"train/a": 1, "train/b": 1})

    with pytest.raises(InputError, match="data=folder"):
        CUBDataModule(root=str(root), url=cub_url).prepare_data()


def test_cifar_downloads_and_an_altered_batch_is_never_opened(tmp_path, publish, monkeypatch):
    folder = tmp_path / CIFAR10.base_folder
    folder.mkdir()
    training, pixels = np.random.default_rng(0).integers(0, 256, (2, 8, 3072), dtype=np.uint8)
    for name, batch in (("data_batch_1", training), ("test_batch", pixels)):
        (folder / name).write_bytes(pickle.dumps({"data": batch, "labels": [0, 1] * 4}))
    (folder / "batches.meta").write_bytes(pickle.dumps({"label_names": ["cat", "dog"]}))
    url, checksum = publish(folder)
    monkeypatch.setattr(CIFAR10, "tgz_md5", checksum)
    monkeypatch.setattr(CIFAR10, "train_list", [["data_batch_1", md5(folder / "data_batch_1")]])
    monkeypatch.setattr(CIFAR10, "test_list", [["test_batch", md5(folder / "test_batch")]])
    monkeypatch.setitem(CIFAR10.meta, "md5", md5(folder / "batches.meta"))

    data = CIFAR10DataModule(root=str(tmp_path / "cifar"), url=url)
    data.prepare_data()

    image, label = data.dataset("fit")[0]
    row = int(data.dataset("fit").names[0].removeprefix("test/"))
    assert np.array_equal((image * 255).round().flatten(), pixels[row])
    assert (data.classes, label) == (["cat", "dog"], row % 2)
    (tmp_path / "cifar" / CIFAR10.base_folder / "test_batch").write_bytes(pickle.dumps({}))
    with pytest.raises(InputError, match="altered"):
        CIFAR10DataModule(root=str(tmp_path / "cifar"), url=url).prepare_data()


def test_a_jpeg_copy_of_cifar_says_so(tmp_path, write_classes):
    write_classes(tmp_path, {f"{p}/{c}": 4 for p in ("train", "test") for c in "ab"}, "jpg")
    data = CIFAR10DataModule(root=str(tmp_path), note="from a colleague", url="")
    data.prepare_data()

    assert "JPEG copy" in data.describe()["source"]
    assert data.describe()["note"] == "from a colleague"


def test_no_two_splits_of_the_photographs_share_a_pixel():
    data = PhotographsDataModule(image_size=16)
    covered = []
    for split in SPLITS:
        samples = data.dataset(split).samples
        assert {sample.label for sample in samples} == set(range(8))
        # Crops are views of their photograph, so shared pixels are shared memory.
        assert not any(np.shares_memory(s.source, other) for s in samples for other in covered)
        covered += [sample.source for sample in samples]

    assert any(np.shares_memory(covered[0], other) for other in covered[1:])
