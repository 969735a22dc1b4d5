"""Whether dalab extends numba's private classes, or uses numba as it comes."""

import os
import re

import numba

from dacore.errors import SpecError, quoted

TESTED_FROM, TESTED_BELOW = (0, 68, 1), (0, 69)  # the versions that the extensions were tested with
_YES, _NO = ("1", "true", "yes", "on"), ("", "0", "false", "no", "off")


def is_plain(version: str, setting: str) -> bool:
    """For this version of numba, and this value of DALAB_PLAIN_NUMBA."""
    word = setting.strip().lower()
    if word not in _YES + _NO:
        raise SpecError("DALAB_PLAIN_NUMBA", f"is {quoted(setting)}; set it to 1, or remove it")
    if word in _YES or not re.fullmatch(r"\d+\.\d+\.\d+", version):  # such as a release candidate
        return True
    return not TESTED_FROM <= tuple(map(int, version.split("."))) < TESTED_BELOW


IS_PLAIN = is_plain(numba.__version__, os.environ.get("DALAB_PLAIN_NUMBA", ""))
