"""Text as people's editors and spreadsheets save it, and as spreadsheets may safely open it."""

import codecs
import re

from dacore.errors import SpecError

_CODE_PAGES = ["cp1252", "cp1251", "cp1253", "cp932", "gbk", "cp949"]
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    head = content[:200]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: ASCII has a zero in every pair
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    loose = content.decode("utf-8", "replace")
    if loose.isascii() or 2 * loose.count("\ufffd") < len(re.findall("[^\0-\x7f]", loose)):
        return ["utf-8"]
    return [*_other_script(content), "cp1252", "latin-1"]


def _other_script(content: bytes) -> list[str]:
    """Western text seldom has three accented letters in a row. Only names depend on this guess."""
    lines = re.findall(rb"[^\n]{0,80}[\x80-\xff]{3}[^\n]{0,80}", content[:100_000])
    if not lines:
        return []
    from charset_normalizer import from_bytes

    guess = from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES).best()
    return [guess.encoding] if guess else []


def decode(content: bytes) -> tuple[str, str]:
    """The text, with plain line ends, and the name of its encoding."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding, "replace" if encoding == "utf-8" else "strict")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise SpecError("", "is not text in a known encoding; if it is text, save it as UTF-8")


def without_fence(text: str) -> str:
    """As it is pasted from a page or a chat. Lines keep their numbers."""
    fenced = re.fullmatch(r"(\s*)```[^\n`]*(\n.*\n)```\s*", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


def csv_cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def shortened(text: str, length: int) -> str:
    """In the middle, as long names often differ only at the end."""
    half = length // 2
    return text if len(text) <= length else f"{text[:half]}…{text[1 - half :]}"
