"""A stream decodes to the same latents everywhere, and in every later release.

tests/cases/streams/ holds a tiny network, and streams that it wrote and their latents' hashes.
"""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from muascc import load_codec

CASES = Path(__file__).parents[2] / "cases/streams"
READER = """
import hashlib, json, pathlib, sys
import numpy as np
from muascc import load_codec

digests = {}
for weights, *files in json.loads(sys.argv[1]):
    codec = load_codec(weights)
    for file in map(pathlib.Path, files):
        digests[file.name] = hashlib.sha256(codec.read(file.read_bytes())[1].tobytes()).hexdigest()
        np.save(file.stem, codec.decompress(file.read_bytes()))
print(json.dumps(digests))
"""
OLD = {
    "ATEN_CPU_CAPABILITY": "default",
    "ONEDNN_MAX_CPU_ISA": "SSE41",
    "MKL_ENABLE_INSTRUCTIONS": "SSE4_2",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "AVX2 FMA3",
}


@pytest.mark.parametrize("processor", [OLD | {"OMP_NUM_THREADS": "1"}, {"OMP_NUM_THREADS": "3"}])
def test_other_instructions_and_threads_change_no_latent(codec, pictures, tmp_path, processor):
    fresh = [tmp_path / f"{bits}.mua" for bits in (3000, 90000)]
    for path in fresh:
        path.write_bytes(codec.compress(pictures[0], int(path.stem)))
    fresh.append(tmp_path / "fresh_layers.mua")
    fresh[-1].write_bytes(codec.compress(pictures[0][:96, :96], [400, 600, 6000]))
    kept = sorted(CASES.glob("*.mua"))
    work = json.dumps([[CASES / "codec.safetensors", *kept], [None, *fresh]], default=str)

    printed = subprocess.check_output(
        [sys.executable, "-c", READER, work], cwd=tmp_path, env=os.environ | processor
    )

    known = json.loads((CASES / "latents.json").read_text())
    known |= {
        p.name: hashlib.sha256(codec.read(p.read_bytes())[1].tobytes()).hexdigest() for p in fresh
    }
    assert json.loads(printed) == known
    for reader, files in ((load_codec(CASES), kept), (codec, fresh)):
        for path in files:
            there = np.load(tmp_path / f"{path.stem}.npy").astype(int)
            assert np.abs(there - reader.decompress(path.read_bytes())).max() <= 1
