"""The commit that this package came from. setup.py runs this file, so it imports none of ours."""

import subprocess
from pathlib import Path

# A build leaves this beside the module, as an installed package has no repository to ask.
STAMP = "commit.txt"


def package_commit() -> str | None:
    """In full, with "-changed" if the package differs from it. None where git cannot tell."""
    here = Path(__file__).resolve()
    if (stamp := here.with_name(STAMP)).is_file():
        return stamp.read_text("utf-8").strip() or None
    root = here.parents[3]
    # A copy that lies in some other project's repository must not take that one's commit.
    if here.parents[2].name != "src" or not (root / ".git").exists():
        return None
    try:
        commit = _git(root, "rev-parse", "HEAD")
        is_changed = _git(root, "status", "--porcelain", "--", "src/muascc", "conf")
    except (OSError, subprocess.SubprocessError):
        return None
    return f"{commit}-changed" if is_changed else commit


def _git(root: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True)
    return done.stdout.strip()
