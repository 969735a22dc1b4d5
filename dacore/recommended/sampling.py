"""Whether mcmc can do a fit, and whether it is the method to choose."""

from dacore.methods.mcmc import method as mcmc
from dacore.recommended.problem import Problem
from dacore.recommended.table import entries_for

_AFFORDABLE = 120  # seconds on one core
_MOST_UNKNOWNS = 15
_LONGEST_PATH = 400  # cycles without noise, beyond which a model's errors will have added up


def _unknowns(problem: Problem) -> int:
    assert problem.sampling
    return problem.estimated + (0 if problem.model.noise else problem.sampling.uncertain_elements)


def can_sample(problem: Problem) -> bool:
    priors = (problem.sections.get("estimate") or {}).values()
    if not problem.sampling or problem.members or problem.has_programs:
        return False
    if problem.observations.get("outlier_threshold") or any(prior["drift"] for prior in priors):
        return False
    return 0 < _unknowns(problem) <= mcmc.MOST_UNKNOWNS and problem.layout.size <= mcmc.LARGEST


def wants_sampling(problem: Problem) -> bool:
    """For a fit of a user's equations to given data. The built-in models are chaotic."""
    if any("." in name for name in problem.sections.get("estimate") or ()):
        return True  # no other method learns the size of an error
    is_fit = problem.estimated and problem.has_given_data and not entries_for(problem)
    if not (is_fit and can_sample(problem) and problem.model.name != "function"):
        return False
    assert problem.sampling
    (steps, observations, _, is_normal), model = problem.sampling, problem.model
    if _unknowns(problem) > _MOST_UNKNOWNS or (problem.cycles > _LONGEST_PATH and not model.noise):
        return False
    chosen = mcmc.usual_filter(model, is_normal, observations) if model.noise else None
    cost = mcmc.nanoseconds(problem.layout.size, steps, observations, chosen)
    effort = mcmc.effort_for(_unknowns(problem), cost, chosen is not None)
    return 1e-9 * cost * mcmc.likelihoods_for(effort, 4, 1000) < _AFFORDABLE
