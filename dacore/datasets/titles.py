"""What the titles of columns say."""

import re

from dacore.datasets.dataset import ClockName

# In order of preference, where a file has several.
CLOCKS: dict[str, ClockName] = {"time": "time", "step": "step", "cycle": "cycle", "t": "time"}
# The parts of a date that is split over columns, from the largest.
DATE_PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "mmwr_year", "epi_year", "epiyear", "iso_year"),
    "month": ("month", "mon", "mo", "mm", "mnth", "mth"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh", "hhmm", "hrmn"),
    "minute": ("minute", "min", "mn", "mi"),
    "second": ("second", "sec", "ss"),
}
EPIDEMIOLOGICAL_WEEKS = "epiweek", "epi_week", "mmwr_week", "mmwrweek"
# What may follow the year in place of month and day
PARTS_OF_YEAR = {
    "day of year": ("doy", "yday", "day_of_year", "dayofyear", "julian_day", "jday"),
    "week": ("week", "wk", "iso_week", "isoweek", "week_number", *EPIDEMIOLOGICAL_WEEKS),
    "quarter": ("quarter", "qtr"),
}
PART_OF = {word: part for part, words in (DATE_PARTS | PARTS_OF_YEAR).items() for word in words}
_TIMELIKE = re.compile(
    r"(.*_)?(date|time|datetime|timestamp|year|month|week|day|hour|minute|second)s?"
    r"|(date|time|datetime|timestamp|t)_.*|yr|doy|yyyymm(dd)?|elapsed|generation"
    r"|(epi|mmwr|year|iso)week"
)
_GROUP = re.compile(
    r"(.*_)?(id|subject|patient|participant|animal|station|site|region|country|state|county|city"
    r"|province|population|group|run|well|plot|location|gauge|basin)(_?(id|no|nr|number|name|code))?"
)
# The columns of a tidy table.
ROLES = {
    "value": ("value", "values", "observation", "obs"),
    "variable": ("variable", "name"),
    "index": ("index", "position", "cell"),
    "std": ("std", "error_std", "std_error", "sigma", "stdev", "std_dev", "sd", "se", "stderr"),
    "variance": ("variance", "error_variance", "error_var"),
    "truth": ("truth",),
    "censored": ("censored",),  # by a sign, such as <
}
ROLE_OF = {word: role for role, words in ROLES.items() for word in words}
_AFFIX = "(truth|variance|std|sd|sigma|se|stderr|censored)"
_PREFIXED = re.compile(r"(truth|std|variance|observations|observation_std)[_ ](.+)", re.IGNORECASE)
_SUFFIXED = re.compile(rf"(.+)[_ .]{_AFFIX}", re.IGNORECASE)
_OWN_PREFIXES = {"observations": "value", "observation_std": "std"}
_UNIT = re.compile(r"(?<=\S)\s*[(\[](?![0-9\s,;.]+[)\]])[^()\[\]]*[)\]]$")


def without_unit(cell: str) -> str:
    """`depth (m)` is depth, but the index of `x[3]` is no unit."""
    return _UNIT.sub("", cell[:200])


def keyword(cell: str) -> str:
    """A column's name without case, spacing or a unit: `Error Std (m)` is error_std."""
    return re.sub(r"[\s-]+", "_", without_unit(cell).casefold().strip().removeprefix("#"))


def is_timelike(word: str) -> bool:
    """It may be the clock, though it does not count from the model's start."""
    return bool(_TIMELIKE.fullmatch(word.replace(".", "_")))


def names_groups(word: str) -> bool:
    """As the column of a subject or a station does."""
    return bool(_GROUP.fullmatch(re.sub(r"[./]", "_", word)))


def is_nameless(word: str) -> bool:
    """As pandas and R leave the column that numbers the rows."""
    return word in ("", "unnamed:_0", "rownames", "...1")


def as_column(title: str) -> str:
    """For a message. A column without a title is already called by its number."""
    return f"the column {title}" if title[:1] in "'\"" else title


def role_and_name(cell: str) -> tuple[str, str]:
    """In a wide table, `x_sd` holds the std of x. The empty name is every one's."""
    bare = without_unit(cell)[:80]
    if match := _PREFIXED.fullmatch(bare):
        return _OWN_PREFIXES.get(match[1].casefold(), match[1].casefold()), match[2]
    if match := _SUFFIXED.fullmatch(bare):
        return ROLE_OF[match[2].casefold()], match[1]
    role = ROLE_OF.get(keyword(cell))
    return (role, "") if role in ("std", "variance", "truth", "censored") else ("value", bare)
