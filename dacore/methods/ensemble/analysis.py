"""The one function that makes a filter: its analysis."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dacore.compiler.jit import pointer, routine
from dacore.kernels.allocation import empty
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.methods.ensemble.innovations import Innovations, innovations_of
from dacore.observing.batch import Batch
from dacore.observing.tapers import Taper


class AnalysisContext(NamedTuple):
    settings: Vector  # the filter's own keys, as its `settings` lists them
    cycle: int  # from 1
    size: int  # the rows of the state
    parameters: int  # how many of those, at its end, hold estimated parameters
    seen: Innovations


# analyse(mean, X, batch, taper, random) updates the mean and the anomalies X, (row, member), in
# place. Rows past the state hold what an operator predicts, and then earlier states. That is all
# that it takes to give a filter nonlinear observations, and to make it a smoother.
Analysis = Callable[[Vector, Matrix, Batch, Taper, Random], None]
# That of a filter with keys of its own. It returns the effective number of its members, or NaN.
AnalysisInContext = Callable[[Vector, Matrix, Batch, Taper, Random, AnalysisContext], float]


def analysis_signature(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
    """The types with which every `Analysis` is compiled."""


def signature_in_context(
    mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random, context: AnalysisContext
) -> float:
    return math.nan


class Configured(NamedTuple):
    """An `AnalysisInContext`. It stands in for the plain one."""

    analyse: AnalysisInContext
    settings: Vector
    is_used: bool = True


NO_ANALYSIS: Analysis = pointer(analysis_signature)
NOT_CONFIGURED = Configured(pointer(signature_in_context), np.zeros(0), False)
IN_CONTEXT: dict[Analysis, AnalysisInContext] = {}


def standalone(function: AnalysisInContext) -> Analysis:
    """For an analysis that wants only `context.seen`. A cycle has that, and calls it directly."""

    @routine
    def analyse(mean: Vector, x: Matrix, batch: Batch, taper: Taper, random: Random) -> None:
        context = AnalysisContext(empty(0), 1, len(x), 0, innovations_of(batch, mean, x))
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
    plain(mean, x, batch, taper, random)
    return math.nan
