"""Fonts for the characters that a figure's own font lacks, such as Chinese ones."""

from collections.abc import Iterable

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text


def add_fallback_fonts(artist: Artist) -> str:
    """Give each text the installed fonts that it needs. Returns the characters that none has."""
    missing = set()
    for text in artist.findobj(Text):
        if text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        lacking = {character for character in text.get_text() if not character.isspace()}
        for family in families:
            font = font_manager.FontProperties(family=[family])
            lacking -= _drawable(lacking, font_manager.findfont(font))
        # Matplotlib sets a text that has a formula in its first font alone.
        if not (text.get_parse_math() and "$" in text.get_text()):
            for entry in _installed_fonts():
                drawable = _drawable(lacking, entry.fname) if lacking else set()
                if drawable:
                    families.append(entry.name)
                    lacking -= drawable
            text.set_fontfamily(families)
        missing |= lacking
    return " ".join(sorted(missing))


def _installed_fonts() -> list[font_manager.FontEntry]:
    """The upright ones, by name. Last Resort has only a box for every character."""
    upright = [entry for entry in font_manager.fontManager.ttflist if entry.style == "normal"]
    usable = [entry for entry in upright if "LastResort" not in entry.name.replace(" ", "")]
    return sorted(usable, key=lambda entry: entry.name)


def _drawable(characters: Iterable[str], file: str) -> set[str]:
    font = font_manager.get_font(file)
    return {character for character in characters if font.get_char_index(ord(character))}
