"""Finding fonts for the characters of users' labels."""

import warnings
from collections.abc import Iterable
from contextlib import suppress

import matplotlib as mpl
from matplotlib import font_manager


def use_fonts_for(labels: Iterable[str]) -> str:
    """Add installed fonts for what the default one lacks. Gives the characters that none has."""
    wanted = {character for label in labels for character in label if not character.isspace()}
    missing = wanted - _covered(font_manager.findfont(font_manager.FontProperties()), wanted)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # Matplotlib's "Last Resort" has a box for every character.
        usable = missing and font.style == "normal" and not font.name.startswith("Last Resort")
        if usable and (found := _covered(font.fname, missing)):
            mpl.rcParams["font.family"] = [*mpl.rcParams["font.family"], font.name]
            missing -= found
    if missing:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
    return "".join(sorted(missing))


def _covered(file: str, characters: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):
        font = font_manager.get_font(file)
        return {character for character in characters if ord(character) in font.get_charmap()}
    return set()
