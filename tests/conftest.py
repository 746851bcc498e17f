import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds CUB_200_2011/ and kodak/."""
    folder = os.environ.get("MUASCC_TEST_DATA")
    if not folder:
        pytest.skip("set MUASCC_TEST_DATA to a folder that holds CUB_200_2011/ and kodak/")
    return Path(folder)
