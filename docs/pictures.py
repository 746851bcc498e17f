"""Runs the commands that make the manual's pictures.

python docs/pictures.py [NAME.png ...]
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent
# The docs' own size, of the 600 dots an inch that a figure has.
_SHRINK = 3


def gallery():
    """The gallery's commands, by the picture that they make."""
    setup, *blocks = re.findall(r"```sh\n(.*?)```", (DOCS / "gallery.md").read_text(), re.S)
    return {re.search(r"--out (\S+)", block)[1]: setup + block for block in blocks}


def others():
    """The same for the README's figure, and for those that the files of results/ name."""
    typed = re.findall(r"^muascc-.*\n", (DOCS.parent / "README.md").read_text(), re.M)
    found = {"best_link.png": "".join(typed)}
    for path in sorted(DOCS.parent.glob("results/*.csv")):
        for command in re.findall(r"^# figure: (.*)", path.read_text(), re.M):
            found[re.search(r"--out (\S+)", command)[1]] = command
    return found


def run(commands, folder):
    """In a shell that finds this Python's commands, and stops at the first that fails."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    keys = {"cwd": folder, "env": os.environ | {"PATH": path}, "text": True}
    done = subprocess.run(["bash", "-ec", commands], capture_output=True, **keys)
    if done.returncode:
        raise RuntimeError(done.stdout[-1000:] + done.stderr[-2000:])
    return done.stdout


def keep(picture):
    with Image.open(picture) as image:
        image.convert("RGB").reduce(_SHRINK).quantize(128).save(DOCS / "figures" / picture.name)


if __name__ == "__main__":
    for name, commands in (gallery() | others()).items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                shutil.copytree(DOCS.parent / "results", Path(folder, "results"))
                run(commands, folder)
                keep(Path(folder, name))
