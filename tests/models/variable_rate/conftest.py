import numpy as np
import pytest
from PIL import Image
from skimage import data

from muascc import load_codec
from muascc.data.pictures import to_tensor
from muascc.models import ms_ssim


@pytest.fixture(scope="session")
def codec():
    return load_codec()


@pytest.fixture(scope="session")
def pictures():
    """Three photographs of 256 × 256."""
    photographs = data.astronaut(), data.chelsea()[:, 75:375], data.coffee()[:, 100:500]
    return [np.array(Image.fromarray(each).resize((256, 256))) for each in photographs]


@pytest.fixture(scope="session")
def similarity():
    return lambda first, second: ms_ssim(to_tensor(first)[None], to_tensor(second)[None]).item()
