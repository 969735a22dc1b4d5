"""The law of one observation about the value that is predicted for it: its density, draws from it,
and the normal law that stands in for it in a Kalman filter.

A law is a row of numbers, so that one compiled method serves every distribution.
"""

import math

import numpy as np

from dacore.compiler.jit import kernel, routine
from dacore.kernels.arrays import Matrix, Random, Vector
from dacore.kernels.tails import LOG_ROOT_2_PI, log_normal_below, log_student_below

NORMAL, STUDENT_T, LAPLACE, LOGNORMAL, POISSON, NEGATIVE_BINOMIAL = range(6)
# SHAPE is the degrees of freedom, or the dispersion. A PERIOD of 0 is none. SIDE is 0 for a
# measurement, negative if the truth lies below VALUE, and positive if above. It is 2 in size if the
# limit itself is included. CORRECTION turns the stand-in's log-likelihood into the observation's.
VALUE, SIDE, KIND, STD, RELATIVE, SHAPE, PERIOD, CORRECTION = range(8)
COLUMNS = 8
NO_LAWS = np.zeros((1, 0, COLUMNS))  # (cycle, observation, column); errors are then normal
_TINY = 1e-300
_FEWEST_EXPECTED = 0.5  # counts, for a stand-in: else a predicted 0 would be certain


@routine(inline=True)
def is_count(law: Vector) -> bool:
    return bool(law[KIND] >= POISSON)


@routine(allocates=False)
def deviation(law: Vector, predicted: float) -> float:
    """The standard deviation of an observation of this value."""
    if law[KIND] == LOGNORMAL:
        return abs(predicted) * math.sqrt(math.exp(law[STD] ** 2) * math.expm1(law[STD] ** 2))
    if law[KIND] == POISSON:
        return math.sqrt(predicted)
    if law[KIND] == NEGATIVE_BINOMIAL:
        return math.sqrt(predicted + predicted**2 / law[SHAPE])
    if law[RELATIVE] == 0.0:
        return float(law[STD])
    return math.hypot(law[STD], law[RELATIVE] * predicted)


@routine(inline=True)
def _departure(law: Vector, predicted: float) -> float:
    departure: float = law[VALUE] - predicted
    if law[PERIOD] > 0.0:
        departure -= law[PERIOD] * np.rint(departure / law[PERIOD])
    return departure


@routine(allocates=False)
def _log_count(law: Vector, count: float, mean: float) -> float:
    if law[KIND] == POISSON:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    k: float = law[SHAPE]
    ways = math.lgamma(count + k) - math.lgamma(k) - math.lgamma(count + 1)
    return ways - k * math.log1p(mean / k) + count * math.log(mean / (mean + k))


@routine(inline=True)
def _last_count_inside(law: Vector) -> float:
    """Of those that a limit allows, the nearest to it."""
    side = math.copysign(1.0, law[SIDE])
    limit: float = side * law[VALUE]
    return float(side * (np.ceil(limit) if abs(law[SIDE]) == 2 else np.floor(limit) + 1))


@routine(allocates=False)
def _log_counts_from(law: Vector, first: float, step: float, mean: float) -> float:
    """The probability of the counts from `first` on, which lead away from the mean."""
    count, term, total = first, 1.0, 1.0
    while term > 1e-15 * total and count + step >= 0 and abs(count - first) < 1e6:
        lower = min(count, count + step)
        rise = mean / (lower + 1)
        if law[KIND] == NEGATIVE_BINOMIAL:
            rise *= (lower + law[SHAPE]) / (mean + law[SHAPE])
        term *= rise if step > 0 else 1 / rise
        count, total = count + step, total + term
    return _log_count(law, first, mean) + math.log(total)


@routine(apart=True)
def _log_beyond_limit(law: Vector, predicted: float) -> float:
    side, mean = math.copysign(1.0, law[SIDE]), max(predicted, _TINY)
    if is_count(law):
        first = _last_count_inside(law)
        if side * (first - mean) >= 0:
            return _log_counts_from(law, first, side, mean)
        if first - side < 0:
            return 0.0
        return math.log1p(-math.exp(_log_counts_from(law, first - side, -side, mean)))
    if law[KIND] == LOGNORMAL:
        return log_normal_below(side * math.log(mean / law[VALUE]) / law[STD])
    z: float = side * (predicted - law[VALUE]) / max(deviation(law, predicted), 1e-100)
    if law[KIND] == STUDENT_T:
        return log_student_below(z * math.sqrt(law[SHAPE] / (law[SHAPE] - 2)), law[SHAPE])
    if law[KIND] == LAPLACE:
        tail = -math.sqrt(2.0) * abs(z) - math.log(2.0)
        return tail if z < 0 else math.log1p(-math.exp(tail))
    return log_normal_below(z)


@routine(allocates=False)
def log_probability(law: Vector, predicted: float) -> float:
    """The density of a measurement, or the probability of a count or of lying beyond a limit."""
    if not math.isfinite(predicted):
        return math.nan
    if law[SIDE] != 0.0:
        return _log_beyond_limit(law, predicted)
    if is_count(law):
        return _log_count(law, law[VALUE], max(predicted, _TINY))
    if law[KIND] == LOGNORMAL:
        z: float = (math.log(law[VALUE]) - math.log(max(predicted, _TINY))) / law[STD]
        return -0.5 * z * z - math.log(law[STD] * law[VALUE]) - LOG_ROOT_2_PI
    std = max(deviation(law, predicted), 1e-100)
    z = _departure(law, predicted) / std
    if law[KIND] == STUDENT_T:
        dof: float = law[SHAPE]
        norm = math.lgamma(dof / 2) - math.lgamma((dof + 1) / 2)
        norm += math.log(std * math.sqrt(math.pi * (dof - 2)))
        return -(dof + 1) / 2 * math.log1p(z * z / (dof - 2)) - norm
    if law[KIND] == LAPLACE:
        return -math.sqrt(2.0) * abs(z) - math.log(math.sqrt(2.0) * std)
    return -0.5 * z * z - math.log(std) - LOG_ROOT_2_PI


@routine(allocates=False)
def _matching_inequality(
    side: float, limit: float, std: float, mean: float, variance: float
) -> tuple[float, float, float]:
    """The measurement that moves a normal prior's mean and variance just as the inequality does.

    With S = H P H' + r, z the limit's distance inside it, and l = phi(z) / Phi(z), the inequality
    moves the mean by H P H' l / sqrt(S), and takes (H P H')^2 l (l + z) / S from the variance.
    """
    total = variance + std * std
    z = side * (mean - limit) / math.sqrt(total)
    inside, near = log_normal_below(z), min(max(z, -1e3), 7.0)  # beyond, only rounding would change
    ratio = math.exp(-0.5 * near * near - LOG_ROOT_2_PI - log_normal_below(near))
    gap = ratio + near if near > -30 else -1 / near
    wider = total / min(ratio * gap, 1.0)
    shift = math.sqrt(total) * (1 / gap + max(near - z, 0.0))
    as_measured = -0.5 * (shift * shift / wider + math.log(wider)) - LOG_ROOT_2_PI
    return mean + side * shift, math.sqrt(max(wider - variance, std * std)), inside - as_measured


@routine(allocates=False)
def stand_in(law: Vector, mean: float, variance: float) -> tuple[float, float, float]:
    """A value and a deviation for a Kalman filter, whose prior predicts this mean and variance.
    The third number is the law's CORRECTION."""
    value, correction = mean + _departure(law, mean), 0.0
    if law[PERIOD] == 0.0:
        value = law[VALUE]
    if is_count(law):
        std = deviation(law, max(mean, _FEWEST_EXPECTED))
        if law[SIDE] != 0.0:
            value = _last_count_inside(law) - math.copysign(0.5, law[SIDE])
    else:  # where the error grows with the value, a predicted 0 must not make it vanish
        size = max(abs(mean), 0.1 * math.sqrt(variance), 0.01 * abs(value))
        std = max(deviation(law, size), 1e-100)
    if law[KIND] == LOGNORMAL:  # whose mean lies above its median
        correction = -0.5 * law[STD] ** 2
        value, std = value * math.exp(correction), std * math.exp(correction)
    if law[SIDE] != 0.0:
        return _matching_inequality(math.copysign(1.0, law[SIDE]), value, std, mean, variance)
    return value, std, correction


@kernel
def stand_ins(laws: Matrix, means: Vector, variances: Vector) -> Matrix:
    """The values, and the deviations."""
    result = np.empty((2, len(laws)))
    for i in range(len(laws)):
        result[0, i], result[1, i], _ = stand_in(laws[i], means[i], variances[i])
    return result


@routine
def _draw(law: Vector, predicted: float, random: Random) -> float:
    if is_count(law):
        mean = max(predicted, 0.0) if math.isfinite(predicted) else 0.0
        if law[KIND] == NEGATIVE_BINOMIAL:
            mean *= random.standard_gamma(law[SHAPE]) / law[SHAPE]
        count = float(random.poisson(mean)) if mean < 1e15 else mean
        return count if math.isfinite(predicted) else predicted
    if law[KIND] == LOGNORMAL:
        return max(predicted, _TINY) * math.exp(law[STD] * random.standard_normal())
    if law[KIND] == STUDENT_T:
        z = random.standard_t(law[SHAPE]) * math.sqrt(1 - 2 / law[SHAPE])
    elif law[KIND] == LAPLACE:
        z = random.laplace(0.0, math.sqrt(0.5))
    else:
        z = random.standard_normal()
    return float(predicted + z * deviation(law, predicted))


@kernel
def draw_observations(laws: Matrix, predicted: Matrix, random: Random) -> Matrix:
    """Each row of `predicted` has a value for every law."""
    values = np.empty(predicted.shape)
    for row in range(len(values)):
        for i in range(len(laws)):
            values[row, i] = _draw(laws[i], predicted[row, i], random)
    return values
