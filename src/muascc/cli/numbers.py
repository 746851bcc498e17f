"""Numbers and lists of them, as they are typed after a flag."""

import argparse
import re
from collections.abc import Collection, Sequence


def joined_to_flags(arguments: Sequence[str], flags: Collection[str]) -> list[str]:
    """`--snr-db -2,0` as `--snr-db=-2,0`, since argparse would take the list for a flag."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] in flags and re.match(r"[-−][\d.]", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def number(text: str) -> float:
    """A decimal or a fraction."""
    above, _, below = text.replace("−", "-").partition("/")
    try:
        return float(above) / float(below or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def listed_numbers(text: str) -> list[float]:
    return [number(part) for part in re.split(r"[,\s]+", text.strip("[] "))]
