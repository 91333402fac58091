"""Particle MCMC on the measles model of `series`, by `particles` or pypomp. Run it with the peer's own Python.

It reads a task as JSON, and prints the chain and its CPU seconds. The chain walks on the logs of the parameters,
where the posterior's ridge is straight, from a posterior draw and with the posterior's covariance. Compiling is
not timed.
"""

import json
import sys
import time
from typing import Any

import numpy as np

PEOPLE, RECOVERY, SIZE, DAYS = 38_000, 2.0, 10.0, 7
NAMES = ["beta", "eta", "rho"]
LOW, HIGH = np.log([1, 0.01, 0.01]), np.log([80, 1, 1])


def by_particles(task: dict[str, Any]) -> tuple[Any, float]:
    import particles
    from particles import distributions, mcmc
    from scipy.special import gammaln

    rng = np.random.default_rng(1)
    np.random.seed(1)

    class Measles(particles.FeynmanKac):
        def __init__(self, ssm: dict[str, float], data: list[float]) -> None:
            self.beta, self.eta, self.rho = (np.exp(ssm[name]) for name in NAMES)
            self.data, self.T = data, len(data)

        def M0(self, N: int) -> Any:
            return self.M(0, np.tile([round(PEOPLE * self.eta), 1, 0], (N, 1)))

        def M(self, t: int, xp: Any) -> Any:
            susceptible, ill, recovered = xp[:, 0], xp[:, 1], 0
            for _ in range(DAYS):
                caught = rng.binomial(susceptible, -np.expm1(-self.beta / (PEOPLE * DAYS) * ill))
                well = rng.binomial(ill, -np.expm1(-RECOVERY / DAYS))
                susceptible, ill, recovered = susceptible - caught, ill + caught - well, recovered + well
            return np.column_stack([susceptible, ill, recovered])

        def logG(self, t: int, xp: Any, x: Any) -> Any:
            cases, mean = self.data[t], np.maximum(self.rho * x[:, 2], 1e-12)
            choose = gammaln(cases + SIZE) - gammaln(SIZE) - gammaln(cases + 1)
            return choose - SIZE * np.log1p(mean / SIZE) - cases * np.log1p(SIZE / mean)

    class Prior(distributions.StructDist):
        def logpdf(self, theta: Any) -> Any:
            at = np.array([theta[name][0] for name in NAMES])
            return at[1] + at[2] if ((at > LOW) & (at < HIGH)).all() else -np.inf

    prior = Prior({name: distributions.Normal() for name in NAMES})

    def chain(iterations: int) -> Any:
        how = {"ssm_cls": dict, "fk_cls": Measles, "Nx": task["particles"], "adaptive": False}
        first = np.array([tuple(task["start"])], dtype=prior.dtype)
        sampler = mcmc.PMMH(
            iterations, prior=prior, data=task["cases"], theta0=first, rw_cov=task["steps"], **how
        )
        sampler.run()
        return np.column_stack([sampler.chain.theta[name] for name in NAMES])

    chain(3)
    began = time.process_time()
    return chain(task["iterations"]), time.process_time() - began


def by_pypomp(task: dict[str, Any], *, exact: bool) -> tuple[Any, float]:
    import jax
    import jax.numpy as jnp
    import pandas as pd
    import pypomp
    from jax.scipy.special import gammaln

    binomial = jax.random.binomial if exact else pypomp.random.fast_binomial

    def rinit(theta_, key, covars, t0):  # type: ignore[no-untyped-def]
        return {"S": jnp.round(PEOPLE * jnp.exp(theta_["eta"])), "I": 1.0, "H": 0.0}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):  # type: ignore[no-untyped-def]
        chances = -jnp.expm1(
            -dt * jnp.stack([jnp.exp(theta_["beta"]) * X_["I"] / PEOPLE, RECOVERY + 0 * X_["I"]])
        )
        caught, well = binomial(key, jnp.stack([X_["S"], X_["I"]]), chances)
        return {"S": X_["S"] - caught, "I": X_["I"] + caught - well, "H": X_["H"] + well}

    def dmeas(Y_, X_, theta_, covars, t):  # type: ignore[no-untyped-def]
        cases, mean = Y_["cases"], jnp.maximum(jnp.exp(theta_["rho"]) * X_["H"], 1e-12)
        choose = gammaln(cases + SIZE) - gammaln(SIZE) - gammaln(cases + 1)
        return choose - SIZE * jnp.log1p(mean / SIZE) - cases * jnp.log1p(SIZE / mean)

    def dprior(theta_):  # type: ignore[no-untyped-def]
        at = jnp.stack([theta_[name] for name in NAMES])
        return jnp.where(((at > LOW) & (at < HIGH)).all(), at[1] + at[2], -jnp.inf)

    model = pypomp.Pomp(
        ys=pd.DataFrame({"cases": task["cases"]}, index=np.arange(len(task["cases"])) + 1.0),
        theta=pypomp.PompParameters(dict(zip(NAMES, task["start"], strict=True))),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        dprior=dprior,
        nstep=DAYS,
        accumvars=["H"],
    )
    proposal, struct = pypomp.MVNRWFull(np.array(task["steps"]), NAMES), model.to_struct()
    assert model.canonical_param_names == NAMES

    def chain(first: Any, key: Any) -> Any:
        how = {"J": task["particles"], "M": task["iterations"], "thresh": 0.0, "keys": key[None]}
        return pypomp.functional.pmcmc(struct=struct, thetas_array=first[None], proposal=proposal, **how)[2][
            0
        ]

    arguments = jnp.array(task["start"]), jax.random.key(1)
    compiled = jax.jit(chain).lower(*arguments).compile()
    began = time.process_time()
    return np.asarray(compiled(*arguments)), time.process_time() - began


if __name__ == "__main__":
    given = json.load(sys.stdin)
    peer = given["peer"]
    draws, seconds = by_particles(given) if peer == "particles" else by_pypomp(given, exact=peer == "pypomp")
    print(json.dumps({"chain": draws.tolist(), "seconds": seconds}))
