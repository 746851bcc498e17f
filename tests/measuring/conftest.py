import numpy as np
import pytest
from PIL import Image
from skimage import data


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    """Six crops of 48 × 64, in two classes."""
    folder = tmp_path_factory.mktemp("photos")
    for name, photograph in {"cat": data.chelsea(), "coffee": data.coffee()}.items():
        (folder / name).mkdir()
        for number in range(3):
            crop = photograph[50 * number : 50 * number + 192 : 4, 80:336:4]
            Image.fromarray(np.ascontiguousarray(crop)).save(folder / name / f"{number}.png")
    return folder
