"""Where earlier releases kept these."""

import warnings

from daworker.execution import Execution as Batch
from daworker.execution import T, log

__all__ = ["Batch", "T", "log"]
warnings.warn("daworker.batch is deprecated; use daworker.execution", DeprecationWarning, 2)
