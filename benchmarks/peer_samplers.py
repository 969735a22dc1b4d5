"""An SIR fit to the influenza of 1978, by emcee over SciPy and by NumPyro's NUTS over JAX.

Each question holds the counts. Each answer holds the seconds, the least effective size, and the
posterior means.
"""

import json
import os
import sys
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import arviz
import emcee
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.integrate import solve_ivp
from scipy.special import gammaln

numpyro.enable_x64()
BOYS, STEPS_A_DAY = 763, 10
# The priors of beta, gamma and the dispersion, as means and stds, and then of their logarithms
MEANS, STDS = np.array([2, 0.5, 10]), np.array([1, 0.25, 10])
SPREADS = np.sqrt(np.log1p((STDS / MEANS) ** 2))
CENTRES = np.log(MEANS) - SPREADS**2 / 2


def answer(seconds, logarithms):
    """`logarithms` is (chain, draw, unknown)."""
    sizes = [float(arviz.ess(logarithms[..., k])) for k in range(3)]
    return [seconds, min(sizes), *np.exp(logarithms).mean(axis=(0, 1)).tolist()]


def by_emcee(counts):
    days = np.arange(1, len(counts) + 1)

    def rates(_, x, beta, gamma):
        infection = beta * x[0] * x[1] / BOYS
        return -infection, infection - gamma * x[1]

    def log_posterior(logarithms):
        beta, gamma, k = np.exp(logarithms)
        path = solve_ivp(rates, (0, days[-1]), [BOYS - 1, 1], t_eval=days, args=(beta, gamma))
        ill = np.maximum(path.y[1], 1e-9)
        ways = gammaln(counts + k) - gammaln(k)
        likelihood = ways - k * np.log1p(ill / k) + counts * np.log(ill / (ill + k))
        return likelihood.sum() - 0.5 * (((logarithms - CENTRES) / SPREADS) ** 2).sum()

    random, started = np.random.default_rng(0), time.perf_counter()
    sampler = emcee.EnsembleSampler(16, 3, log_posterior)
    sampler.run_mcmc(CENTRES + 0.1 * random.standard_normal((16, 3)), 1500)
    return answer(time.perf_counter() - started, sampler.get_chain(discard=200).swapaxes(0, 1))


def model(counts):
    logarithms = numpyro.sample("logarithms", dist.Normal(CENTRES, SPREADS))
    beta, gamma, k = jnp.exp(logarithms)

    def rates(x, lead=0.0, slope=(0.0, 0.0)):
        S, ill = x[0] + lead * slope[0], x[1] + lead * slope[1]
        infection = beta * S * ill / BOYS
        return -infection, infection - gamma * ill

    def step(x, _):
        h, a = 1 / STEPS_A_DAY, rates(x)
        b = rates(x, h / 2, a)
        c = rates(x, h / 2, b)
        d = rates(x, h, c)
        x = tuple(x[i] + h / 6 * (a[i] + 2 * b[i] + 2 * c[i] + d[i]) for i in range(2))
        return x, x[1]

    ill = jax.lax.scan(step, (BOYS - 1.0, 1.0), length=len(counts) * STEPS_A_DAY)[1]
    daily = ill[STEPS_A_DAY - 1 :: STEPS_A_DAY]
    numpyro.sample("ill", dist.NegativeBinomial2(daily, k), obs=counts)


def by_numpyro(counts, is_forward):
    """A whole chain is one compiled function, which is timed only once it has been compiled."""
    kernel = numpyro.infer.NUTS(
        model,
        dense_mass=True,
        forward_mode_differentiation=is_forward,
        init_strategy=numpyro.infer.init_to_median,
    )

    @jax.jit
    def chain(key):
        def draw(state, _):
            state = kernel.sample(state, (counts,), {})
            return state, state.z["logarithms"]

        return jax.lax.scan(draw, kernel.init(key, 500, model_args=(counts,)), length=1500)[1][500:]

    chain(jax.random.key(9)).block_until_ready()
    started = time.perf_counter()
    draws = np.array([chain(jax.random.key(seed)) for seed in range(4)])
    return answer(time.perf_counter() - started, draws)


for line in sys.stdin:
    name, counts = json.loads(line)
    if name == "emcee":
        found = by_emcee(np.array(counts))
    else:  # the faster of the two ways to a gradient
        found = min(by_numpyro(np.array(counts), is_forward) for is_forward in (False, True))
    print(json.dumps(found), flush=True)
