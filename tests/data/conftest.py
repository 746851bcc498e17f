import numpy as np
import pytest
from PIL import Image


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def write_image():
    """Writes a noise picture that differs from the last."""
    rng = np.random.default_rng(0)

    def write(path, size=(24, 20)):
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(rng.integers(0, 256, (*size[::-1], 3), dtype=np.uint8)).save(path)

    return write


@pytest.fixture
def write_classes(write_image):
    def write(root, counts, ending="png"):
        for name, count in counts.items():
            for index in range(count):
                write_image(root / name / f"{index}.{ending}")
        return root

    return write


@pytest.fixture
def write_cub(write_image):
    """Three classes, whose ids have gaps, each with four training and four test images."""

    def write(parent):
        folder = parent / "CUB_200_2011"
        classes = {2: "002.Gull", 7: "007.Great Auk", 9: "009.Crow"}
        rows = [(key, f"{name}/{n}.jpg", n % 2) for key, name in classes.items() for n in range(8)]
        for _, file, _ in rows:
            write_image(folder / "images" / file)
        (folder / "classes.txt").write_text("".join(f"{k} {n}\n" for k, n in classes.items()))
        for column, index in enumerate(["image_class_labels", "images", "train_test_split"]):
            lines = [f"{number} {row[column]}\r\n" for number, row in enumerate(rows, start=1)]
            (folder / f"{index}.txt").write_text("".join(lines))
        return folder

    return write
