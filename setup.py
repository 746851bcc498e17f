"""Stamps a built package with its commit. Everything else is in pyproject.toml."""

import runpy
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class StampedBuild(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            source = runpy.run_path("src/muascc/storage/commit.py")
            stamp = Path(self.build_lib, "muascc", "storage", source["STAMP"])
            stamp.write_text(source["package_commit"]() or "", "utf-8")


setup(cmdclass={"build_py": StampedBuild})
