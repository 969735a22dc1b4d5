"""The one function that makes a filter: its analysis."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dacore.compiler.callbacks import NO_CALLBACK, InPython, is_given
from dacore.compiler.jit import pointer, routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.methods.ensemble.in_python import analyse_in_python
from dacore.methods.ensemble.innovations import Innovations, innovations_of
from dacore.observing.batch import Batch
from dacore.observing.laws import NO_LAWS
from dacore.observing.tapers import Taper


class AnalysisContext(NamedTuple):
    """The sixth argument of the analysis of a filter that has `settings`."""

    settings: Vector  # the filter's own keys, as its `settings` lists them
    cycle: int  # from 1
    size: int  # the rows of the state
    parameters: int  # how many of those, at its end, hold estimated parameters
    seen: Innovations
    laws: Matrix = NO_LAWS[0]  # of the batch; none if its errors are simply normal


Analysis = Callable[[Vector, Matrix, Batch, Taper, Random], None]
"""analyse(mean, X, batch, taper, random) updates the mean and the anomalies X, (row, member), in
place. Rows past the state hold what an operator predicts, and then earlier states. That is all
that it takes to give a filter nonlinear observations, and to make it a smoother."""
AnalysisInContext = Callable[[Vector, Matrix, Batch, Taper, Random, AnalysisContext], float]
"""That of a filter with keys of its own. It returns the effective number of its members, or NaN."""


def analysis_signature(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    """The types with which every `Analysis` is compiled."""


def signature_in_context(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    return math.nan


class Configured(NamedTuple):
    """An `AnalysisInContext`, or a Python function. Either stands in for the plain analysis."""

    analyse: AnalysisInContext
    settings: Vector
    is_used: bool = True
    in_python: InPython = NO_CALLBACK


NO_ANALYSIS: Analysis = pointer(analysis_signature)
NOT_CONFIGURED = Configured(pointer(signature_in_context), np.zeros(0), False)
IN_CONTEXT: dict[Analysis, AnalysisInContext] = {}


def standalone(function: AnalysisInContext) -> Analysis:
    """For an analysis that has no settings. A cycle has that, and calls it directly."""

    @routine
    def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
        innovations = innovations_of(batch, mean, x)
        context = AnalysisContext(empty(0), 1, len(x), 0, innovations, empty((0, 0)))
        function(mean, x, batch, taper, random, context)

    IN_CONTEXT[analyse] = function
    return analyse


@routine
def run_analysis(
    plain: Analysis,
    configured: Configured,
    mean: Vector,
    x: Matrix,
    batch: Batch,
    taper: Taper,
    random: Random,
    context: AnalysisContext,
) -> float:
    if configured.is_used:
        return configured.analyse(mean, x, batch, taper, random, context)
    if is_given(configured.in_python):
        # The rows of earlier steps follow those of an operator, whose number is the only setting.
        settings, size = configured.settings, context.size
        skipped = int(settings[0]) if len(settings) > 0 else len(x) - size
        analyse_in_python(configured.in_python, mean, x, batch, taper, size, skipped, context.cycle)
    else:
        plain(mean, x, batch, taper, random)
    return math.nan
