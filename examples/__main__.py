"""Copies the examples into the current folder: python -m muascc.examples"""

import shutil
from pathlib import Path

for example in sorted(Path(__file__).parent.glob("my_*.py")):
    if Path(example.name).exists():
        print(f"kept your {example.name}")
    else:
        print(f"wrote {shutil.copyfile(example, example.name)}")
