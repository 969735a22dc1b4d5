"""Where release 0.1 kept these."""

from dacore.version import code_version
from dastore.estimates import StoredEstimates

__all__ = ["StoredEstimates", "code_version"]
