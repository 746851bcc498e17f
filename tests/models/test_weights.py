import pickle

import pytest
import torch

from muascc.errors import InputError
from muascc.models import weights
from muascc.models.classifier import Classifier
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.weights import load_network, save_network
from muascc.storage.digests import file_digest


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "weights.safetensors"


def test_a_codec_that_has_written_streams_is_saved_and_loaded_whole(link, photographs, path):
    streams = link.encode(photographs[0][:4])
    save_network(link.codec, path)

    loaded = load_network(Hyperprior, path, file_digest(path))

    assert type(link)(loaded, link.semantic).encode(photographs[0][:4]) == streams


def test_wrong_weights_are_refused_by_name(path, monkeypatch):
    with pytest.raises(InputError, match="missing"):
        load_network(Hyperprior, path)
    save_network(Hyperprior(4, 4), path)
    with pytest.raises(InputError, match="does not match"):
        load_network(Hyperprior, path, "0" * 64)
    with pytest.raises(InputError, match="holds a Hyperprior, not a Classifier"):
        load_network(Classifier, path)
    monkeypatch.setattr(weights, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="upgrade"):
        load_network(Hyperprior, path)


@pytest.mark.parametrize("save", [torch.save, lambda x, path: path.write_bytes(pickle.dumps(x))])
def test_loading_runs_no_code(path, save):
    save(Trap(path.with_name("ran")), path)

    with pytest.raises(InputError, match="damaged"):
        load_network(Hyperprior, path)
    assert not path.with_name("ran").exists()


@pytest.mark.parametrize("name", ["resnet17", "local-dir:resnet18"])
def test_only_timms_own_architectures_are_built(name):
    with pytest.raises(InputError, match=r"classifier\.name"):
        Classifier(name, 2)
