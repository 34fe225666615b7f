"""Find installed fonts for the characters that Matplotlib's own lacks, such as Chinese."""

import contextlib
import functools
from typing import Any

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text


def add_fallbacks(figure: Figure) -> str:
    """Give each text of the figure the further fonts that it needs. Returns the characters that none has."""
    lacking: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        needed = {each for each in text.get_text() if each != "\n" and not _has(own, each)}
        families = {each: _family_with(each) for each in sorted(needed)}
        further = dict.fromkeys(filter(None, families.values()))
        text.set_fontfamily([*text.get_fontfamily(), *further])
        lacking |= {each for each, family in families.items() if not family}
    return "".join(sorted(lacking))


def _has(font: Any, character: str) -> bool:
    return bool(font.get_char_index(ord(character)))


@functools.cache
def _installed() -> list[str]:
    """The files of the system's fonts, with the plain sans serif ones first."""

    def is_unlike_ours(path: str) -> tuple[bool, bool, str]:
        name = path.casefold()
        return any(each in name for each in ("bold", "italic", "oblique")), "sans" not in name, name

    return sorted(font_manager.findSystemFonts(), key=is_unlike_ours)


_FOUND: list[Any] = []  # the fonts in use, so that a script keeps to one


@functools.cache
def _family_with(character: str) -> str:
    for font in _FOUND:
        if _has(font, character):
            return str(font.family_name)
    for path in _installed():
        # Some files are not fonts that Matplotlib can draw.
        with contextlib.suppress(RuntimeError, OSError, NotImplementedError):
            font = ft2font.FT2Font(path)
            if font.scalable and _has(font, character):
                font_manager.fontManager.addfont(path)  # its list may be older than the font
                _FOUND.append(font)
                return str(font.family_name)
    return ""
