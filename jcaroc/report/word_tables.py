"""Fit a table to a page of a Word file, so that no word breaks and nothing runs over the margin."""

import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager

from jcaroc.arrays import Floats

PADDING = 4.0  # points, on either side of a cell's text
_USUAL_SIZE, _SMALL_SIZE, _SMALLEST_SIZE = 9.0, 8.0, 5.0  # points
_CROWDED = 0.8  # of the page; a table whose words need more gets the small size
_SLACK = 1.05  # for a program that rounds its widths, or hints its letters
_NARROWER_FONT = 0.85  # the file's own font, over the one that is measured
# A line may end at a space, after the hyphen of a compound, or anywhere in Chinese and Japanese.
_BREAKS = re.compile(r"\s|(?<=[a-z]-)(?=[a-z])|(?<=[\u3000-\u9fff])|(?=[\u3000-\u9fff])")


class Part(NamedTuple):
    """Some of a table's columns, which fit across the page."""

    columns: list[int]
    widths: list[float]  # in points
    size: float  # of the font


@functools.cache
def _font(is_bold: bool) -> Any:
    """The widest font that a reader's program is likely to put in place of the file's own."""
    wanted = font_manager.FontProperties(
        family="DejaVu Serif", weight="bold" if is_bold else "normal"
    )
    return font_manager.get_font(font_manager.findfont(wanted))


@functools.cache
def _advance(character: str, is_bold: bool) -> float:
    """A character's width, in units of the font's size. One that the font lacks is as wide as Chinese."""
    font = _font(is_bold)
    if not (index := font.get_char_index(ord(character))):
        return 1.0
    font.set_size(100, 72)
    em_dash = font.load_char(ord("—"))  # which is one unit wide
    return float(font.load_glyph(index).linearHoriAdvance / em_dash.linearHoriAdvance)


def _width(text: str, is_bold: bool) -> float:
    return sum(_advance(each, is_bold) for each in text)


def _longest_word(text: str, is_bold: bool) -> float:
    return _SLACK * max(_width(each, is_bold) for each in _BREAKS.split(text))


def fit_to_page(rows: Sequence[Sequence[str]], page: float) -> list[Part]:
    """The first row has the headings. A table that is too wide is cut into parts, which repeat its first column."""
    words = [[_longest_word(text, at == 0) for text in row] for at, row in enumerate(rows)]
    lines = [[_width(text, False) for text in row] for row in rows[1:]]
    least = np.max(words, axis=0)
    wanted = np.maximum(_NARROWER_FONT * np.max(lines, axis=0), least)
    widest_pair = least[0] + least[1:].max(initial=0)
    in_half_points = np.floor(2 * (page - 4 * PADDING) / widest_pair) / 2
    size = float(np.clip(in_half_points, _SMALLEST_SIZE, _USUAL_SIZE))
    if (size * least + 2 * PADDING).sum() > _CROWDED * page:
        size = min(size, _SMALL_SIZE)
    least, wanted = (size * each + 2 * PADDING for each in (least, wanted))
    n_parts = len(_side_by_side(least, page))
    tries = (_side_by_side(least, room) for room in np.linspace(page / 2, page, 20))
    evenest = next(groups for groups in tries if len(groups) == n_parts)
    return [Part(each, _share(least[each], wanted[each], page), size) for each in evenest]


def _side_by_side(widths: Floats, room: float) -> list[list[int]]:
    """The columns, in groups that fit the room beside the first column."""
    groups = [[0]]
    for column in range(1, len(widths)):
        if len(groups[-1]) > 1 and widths[[*groups[-1], column]].sum() > room:
            groups.append([0])
        groups[-1].append(column)
    return groups


def _share(least: Floats, wanted: Floats, page: float) -> list[float]:
    """Each column gets what its longest word needs, and the rest of the page goes to those whose cells would wrap."""
    if wanted.sum() <= page:
        return list(wanted + (page - wanted.sum()) / len(wanted))
    if least.sum() >= page:  # a word is as long as the page is wide
        return list(least * page / least.sum())
    lacking = wanted - least
    return list(least + lacking * (page - least.sum()) / lacking.sum())
