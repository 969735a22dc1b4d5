"""Tables that pdflatex compiles with the booktabs package alone, and that fit an article's page."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from dacore.waits import log

Lines = Sequence[Sequence[str]]  # the first is the header

_PAGE_WIDTH, _GAP = 325.0, 12.0  # points, in the class `article`
_MOST_LINES = 40  # of one tabular, which cannot break across pages
_WIDEST_CELL, _WIDEST_KEY = 30, 16  # characters
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_SYMBOLS = (
    "±pm ∓mp ×times ÷div ·cdot ⋅cdot ≤leq ≥geq ≠neq ≈approx ≡equiv ∼sim ≪ll ≫gg ∝propto ∞infty "
    "∂partial ∇nabla √surd ∑sum ∫int ∈in →rightarrow ←leftarrow ↔leftrightarrow ⇒Rightarrow µmu "
    "ϵepsilon ϕphi ϑvartheta ℓell ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon "
    "ΦPhi ΨPsi ΩOmega"
)
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"[": "{[}", "*": "{*}"},  # which would be read as part of the line break before them
    **{chr(0x3B1 + k): rf"$\{name}$" for k, name in enumerate(_GREEK.split()) if name != "-"},
    **{word[0]: rf"$\{word[1:]}$" for word in _SYMBOLS.split()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{sign: f"$^{{{one}}}$" for sign, one in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
    **{"−": "$-$", "′": "$'$", "°": r"$^\circ$"},
    # LaTeX's default fonts lack these.
    **{one: rf"{{\fontencoding{{T1}}\selectfont {one}}}" for one in "ĄąĘęĮįŲųǪǫĐđÐðÞþŊŋ«»‹›‚„"},
}
_USUAL = re.compile("[ -~À-ÖØ-öø-ÿ–—‘’“”…]")
# It sets the letter if this engine or the document's packages can, and else its code.
_ANY_LETTER = r"""\providecommand\dalabletter[2]{\ifdefined\Uchar#1\else
  \ifcsname u8:\detokenize{#1}\endcsname#1\else{\tiny[U+#2]}%
  \PackageWarning{dalab}{pdflatex has no letter U+#2; use xelatex with a font that has it}\fi\fi}
"""


def _escaped(letter: str) -> str:
    if letter in _ESCAPES or _USUAL.match(letter):
        return _ESCAPES.get(letter, letter)
    return rf"\dalabletter{{{letter}}}{{{ord(letter):04X}}}" if letter.isprintable() else " "


def _width(text: str) -> float:
    """In points, a little more than it takes."""

    def of(letter: str) -> float:
        if "dalabletter" in _escaped(letter):
            return 36.0
        if letter in "MWmw%@&" or not letter.isascii():
            return 10.3
        return (
            3.4 if letter in " .,:;il'()" else 7.8 if letter.isupper() or letter in "=+<>#" else 5.3
        )

    return sum(map(of, text))


def _tabular(groups: Sequence[Lines]) -> str:
    """Of the header and some rows, each of which may take several lines."""
    header, *rows = (
        "\n".join(" & ".join("".join(map(_escaped, c)) for c in line) + r" \\" for line in group)
        for group in groups
    )
    parts = [rf"\begin{{tabular}}{{{'l' * len(groups[0][0])}}}", r"\toprule", header, r"\midrule"]
    return "\n".join([*parts, *rows, r"\bottomrule", r"\end{tabular}"]) + "\n"


def _folded(cell: str) -> list[str]:
    letters = _WIDEST_CELL
    while True:
        lines = textwrap.wrap(cell, letters, break_on_hyphens=False) or [""]
        if max(map(_width, lines)) <= 6 * _WIDEST_CELL:
            return lines
        letters = letters * 3 // 4


def _width_of(column: Sequence[list[str]]) -> float:
    return _GAP + max(_width(line) for cell in column for line in cell)


def _side_by_side(columns: Sequence[Sequence[list[str]]]) -> Iterator[str]:
    groups, count = list[Lines](), 0
    for cells in zip(*columns, strict=True):
        height = max(map(len, cells))
        if count + height > _MOST_LINES and len(groups) > 1:
            yield _tabular(groups)
            groups, count = groups[:1], len(groups[0])
        groups.append([[cell[k] if k < len(cell) else "" for cell in cells] for k in range(height)])
        count += height
    yield _tabular(groups)


def _tabulars(table: Lines) -> Iterator[str]:
    """A row that is too wide stands upright. Several rows go on below, each with its key."""
    columns = [[_folded(cell) for cell in column] for column in zip(*table, strict=True)]
    if sum(map(_width_of, columns)) <= _PAGE_WIDTH:
        yield from _side_by_side(columns)
        return
    if len(table) == 2:
        upright = list(zip(*columns, strict=True))
        if sum(map(_width_of, upright)) <= _PAGE_WIDTH:
            yield from _side_by_side(upright)
            return
    firsts = [line[0] for line in table]
    if len(set(firsts)) == len(firsts) and _width_of(columns[0]) <= 7 * _WIDEST_KEY:
        key = columns.pop(0)
    else:
        key = [["Row"], *([str(number)] for number in range(1, len(table)))]
    part = [key]
    for column in columns:
        if len(part) > 1 and sum(map(_width_of, [*part, column])) > _PAGE_WIDTH:
            yield from _side_by_side(part)
            part = [key]
        part.append(column)
    yield from _side_by_side(part)


def latex_tables(tables: Iterable[Lines]) -> str:
    composed = ([[unicodedata.normalize("NFC", c) for c in line] for line in one] for one in tables)
    text = "\n\\medskip\n".join(part for table in composed for part in _tabulars(table))
    others = dict.fromkeys(re.findall(r"\\dalabletter\{(.)\}", text))
    if rare := "".join(one for one in others if not unicodedata.name(one, "").startswith("LATIN")):
        remedy = "compile with xelatex and a font that has them"
        log.warning("warning: pdflatex may show the letters %s as codes; %s", rare[:20], remedy)
    return _ANY_LETTER * bool(others) + text


def latex_table(table: Lines) -> str:
    return latex_tables([table])
