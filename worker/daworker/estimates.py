"""Where the first release kept these."""

import warnings

from dacore.version import code_version
from dastore.estimates import StoredEstimates

__all__ = ["StoredEstimates", "code_version"]
warnings.warn("daworker.estimates is deprecated; use dastore.estimates", DeprecationWarning, 2)
