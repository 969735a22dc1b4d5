"""Fonts for print that have the letters of users' labels, if this machine has any."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib import font_manager


class Fonts(NamedTuple):
    families: list[str]
    missing: str  # the letters that none of them has

    @property
    def warning(self) -> str:
        """In ASCII, so that it can stand in a header."""
        codes = ", ".join(f"U+{ord(letter):04X}" for letter in self.missing[:3])
        return (
            f"No font here has {len(self.missing)} of this figure's letters, such as {codes}, so "
            "they print as boxes. Save it as SVG, or install a font such as Noto Sans CJK."
        )


def _texts(part: Any) -> Iterator[str]:
    if isinstance(part, str):
        yield part
    elif isinstance(part, dict | list | tuple):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from _texts(inner)


def _having(path: str, letters: str) -> set[str]:
    with contextlib.suppress(OSError, RuntimeError):
        font = font_manager.get_font(path)
        return {one for one in letters if font.scalable and font.get_char_index(ord(one))}
    return set()


@functools.lru_cache(maxsize=32)
def _covering(letters: str, usual: tuple[str, ...]) -> Fonts:
    families = list(usual)
    lacking = set(letters) - _having(font_manager.findfont(font_manager.FontProperties()), letters)
    # Matplotlib's own list of fonts misses those that were installed after it.
    paths = font_manager.findSystemFonts() if lacking else []
    for path in sorted(paths, key=lambda path: ("Sans" not in path, "Regular" not in path, path)):
        if found := _having(path, "".join(lacking)):
            with contextlib.suppress(OSError, RuntimeError):
                font_manager.fontManager.addfont(path)
                families.append(font_manager.get_font(path).family_name)
                lacking -= found
    return Fonts(families, "".join(sorted(lacking)))


def fonts_for(described: dict[str, Any]) -> Fonts:
    """For a figure's JSON."""
    letters = {one for text in _texts(described) if not text.isascii() for one in text}
    shown = "".join(sorted(one for one in letters if one.isprintable() and not one.isascii()))
    return _covering(shown, tuple(mpl.rcParams["font.family"]))
