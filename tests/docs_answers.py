"""The right answers to the manual's examples, from grids and closed forms that use none of hearthfit's fitting.

Each function is filed under its example's page and heading, and gets the example's variables. It gives an entry for
each number that the example shows: the right value, or the range within which it must lie.
"""

import itertools
from math import comb, prod

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logsumexp

ANSWERS = {}

# The error allowed in a mean (in sds), the probabilities that may lie beyond each end of a 95% interval, and the
# relative error allowed in an sd. The first is about four Monte Carlo errors of 1,000 weighted draws.
EXACT = 0.15, (0.008, 0.05), 0.12
APPROXIMATE = 0.5, (0.002, 0.1), 0.3


def answer(place):
    return lambda function: ANSWERS.setdefault(place, function)


def near(value, error):
    return value - error, value + error


def cells(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def posterior(values, log_density, allowed=EXACT):
    """The mean, the ends of the 95% interval and the sd, from a grid."""
    values, log_density = (each.ravel() for each in np.broadcast_arrays(values, log_density))
    weights = np.exp(log_density - logsumexp(log_density))
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    distinct, place = np.unique(values, return_inverse=True)
    mass = np.bincount(place, weights)
    shift, (least, most), width = allowed
    ends = np.interp([least, most, 1 - most, 1 - least], mass.cumsum() - mass / 2, distinct)
    return [near(mean, shift * sd), tuple(ends[:2]), tuple(ends[2:]), near(sd, width * sd)]


def summary(*arguments):
    """A row of `result.summary()`, which has the mean twice."""
    mean, low, high, sd = posterior(*arguments)
    return [mean, low, high, mean, sd]


def profile(values, log_likelihood):
    """The maximum and the 95% likelihood interval of one parameter."""
    inside = values[log_likelihood > log_likelihood.max() - 1.9207]
    step = values[1] - values[0]
    return [near(each, step) for each in (values[log_likelihood.argmax()], inside[0], inside[-1])]


def final_sizes(contacts, hazards, escape=1, index_cases=0):
    """Ball's equations, for an exponential period. `hazards` are those of each group over a mean period."""
    chances = {}
    for cases in itertools.product(*(range(count + 1) for count in contacts)):
        left = np.subtract(contacts, cases)
        spared = 1 / (1 + sum(count * hazard for count, hazard in zip(left, hazards, strict=True)))
        fewer = sum(
            prod(comb(n - j, k - j) if j <= k else 0 for n, k, j in zip(contacts, cases, other, strict=True))
            * chance
            * spared ** (sum(cases) - sum(other))
            for other, chance in chances.items()
        )
        ways = prod(map(comb, contacts, cases))
        chances[cases] = ways * escape ** left.sum() * spared ** (sum(cases) + index_cases) - fewer
    return chances


def growth(days):
    """A grid over the priors of `start` and `rate`, and the expected cases on these days."""
    start, rate = np.exp(cells(np.log(0.5), np.log(50), 100))[:, None], cells(0, 1, 100)
    return start, rate, start[..., None] * np.exp(rate[:, None] * days)


REPORTED_DAYS, REPORTS = np.array([0, 1, 3, 4, 5]), [4, 9, 20, 32, 47]


@answer("README.md#if-you-have-a-costly-simulator")
def three_ages(_):
    risk = cells(0, 0.2, 1000)
    shares = 1 - (1 - risk[:, None]) ** [5, 15, 30]
    return summary(risk, stats.binom.logpmf([21, 44, 41], [120, 90, 60], shares).sum(-1), APPROXIMATE)


@answer("docs/fit.md#run-a-fit")
def growth_with_a_gap(_):
    start, rate, means = growth(np.array([0, 1, 2, 4, 5]))
    density = stats.poisson.logpmf([4, 9, 11, 32, 47], means).sum(-1)
    return summary(start, density) + summary(rate, density)


@answer("docs/simulators.md#a-python-function")
def prevalence(_):
    share = cells(0, 1, 1000)
    return summary(share, stats.beta.logpdf(share, 32, 170))


@answer("docs/simulators.md#a-model-with-declared-parameters")
def mean_of_a_hundred_surveys(_):
    return [near(100, 3 * stats.binom.std(500, 0.2) / 10)]


@answer("docs/from-pyabc.md#coming-from-pyabc")
def normal_mean(_):
    mean = cells(0, 5, 1000)
    return summary(mean, stats.norm.logpdf(2.5, mean, 0.5), APPROXIMATE)


@answer("docs/targets.md#give-the-simulator-the-rows")
def force_by_row(_):
    force = cells(0, 0.1, 5000)
    shares = 1 - np.exp(-force[:, None] * [50, 10, 30, 10, 70])
    return profile(force, stats.binom.logpmf([31, 10, 24, 11, 35], 40, shares).sum(-1))


@answer("docs/targets.md#match-by-label")
def doubling_time(_):
    _, rate, means = growth(REPORTED_DAYS)
    return posterior(np.log(2) / rate, stats.poisson.logpmf(REPORTS, means).sum(-1))[:3]


@answer("docs/targets.md#an-output-that-is-finer-than-the-rows")
def five_days_in_each_row(_):
    return [0, 110, 5, 1, 850, 5]


@answer("docs/targets.md#summary-statistics")
def total_and_peak(_):
    return [sum(REPORTS), 5]


@answer("docs/targets.md#fit-the-noise")
def rate_with_overdispersion(_):
    _, rate, means = growth(REPORTED_DAYS)
    k = 1000 ** cells(0, 1, 12)[:, None, None, None]
    return posterior(rate, stats.nbinom.logpmf(REPORTS, k, k / (k + means)).sum(-1))[:3]


@answer("docs/targets.md#censored-values")
def censored_decline(_):
    fall = cells(0, 2, 5000)
    errors = stats.norm(6 - fall[:, None] * np.arange(6), 0.3)
    seen = errors.logpdf([6.1, 5.2, 3.7, 3.2, 0, 0])[:, :4]
    return profile(fall, seen.sum(-1) + errors.logcdf(2)[:, 4:].sum(-1))


@answer("docs/targets.md#forecasts")
def cases_on_the_tenth_day(_):
    start, rate, means = growth(REPORTED_DAYS)
    return posterior(start * np.exp(9 * rate), stats.poisson.logpmf(REPORTS, means).sum(-1))[1:3]


@answer("docs/compare.md#compare-models")
def marginal_likelihoods(_):
    level, slope = cells(1, 40, 200)[:, None, None], stats.norm.ppf(cells(0, 1, 400), 0, 0.3)[:, None]
    changing, steady = (
        np.log(
            stats.poisson.pmf([9, 14, 11, 19, 17, 26], level * np.exp(each * np.arange(6))).prod(-1).mean()
        )
        for each in (slope, 0)
    )
    chance = expit(changing - steady)
    return [0, near(changing, 0.15), near(chance, 0.015), 1, near(steady, 0.15), near(1 - chance, 0.015)]


def poisson_rate(total):
    rate = cells(1, 20, 1000)
    return summary(rate, stats.poisson.logpmf(total, 3 * rate), APPROXIMATE)


answer("docs/costly.md#run-the-model-through-a-batch-scheduler")(lambda _: poisson_rate(9 + 14 + 11))
answer("docs/costly.md#use-the-runs-again")(lambda _: poisson_rate(8 + 12 + 9))


@answer("docs/data-files.md#your-own-column-names-and-codes")
def three_households(_):
    return [1, 2, 2, 1, 1, 2, 1, 0, 1]


@answer("docs/households.md#fit-a-household-study")
def tecumseh(_):
    risk, beta = cells(0.08, 0.2, 80)[:, None], cells(0.05, 0.35, 80)
    density = sum(
        count * np.log(final_sizes([size], [beta / 0.25 / size], 1 - risk)[positive,])
        for size, positive, count in pd.read_csv("flu/survey.csv").to_numpy()
    )
    return posterior(risk, density) + posterior(beta, density)


@answer("docs/households.md#do-children-differ")
def children(variables):
    kinds, hazard = variables["survey"].by_group, cells(0, 2, 200)[:, None] / 0.25 / 4

    def likelihood(child):
        chances = final_sizes([1, 2], [hazard, hazard * child], index_cases=1)
        rows = zip(kinds.positive - kinds.index, kinds.households, strict=True)
        return sum(count * np.log(chances[tuple(cases)]) for cases, count in rows)

    child = cells(0, 2, 200)
    factor = logsumexp(likelihood(child)) - np.log(len(child)) - logsumexp(likelihood(1))
    return [*posterior(child, likelihood(child))[:3], near(factor, 0.2)]


@answer("docs/models/households.md#outputs")
def households_of_three(_):
    chances = [*final_sizes([3], [0.2 / 0.25 / 3], escape=0.9).values()]
    return [*chances, np.log(chances) @ [40, 9, 4, 2]]


@answer("docs/surveys.md#weights-clusters-and-strata")
def sandwich(variables):
    survey, force = variables["survey"], cells(0.02, 0.05, 300)
    age, positive, weight = survey["age"].to_numpy(), survey["positive"].to_numpy(), survey["w"].to_numpy()
    weight = weight / weight.mean()
    best = force[(stats.bernoulli.logpmf(positive, 1 - np.exp(-force[:, None] * age)) @ weight).argmax()]
    share = 1 - np.exp(-best * age)
    scores = (weight * age * (positive / share - 1)).reshape(2, 15, 40).sum(-1)
    information = weight @ (positive * age**2 * (1 - share) / share**2)
    variance = 15 * scores.var(axis=1, ddof=1).sum() / information**2
    # A Wald interval on the log scale is close to the profile's.
    ends = best * np.exp(stats.t.ppf([0.025, 0.975], 28) * np.sqrt(variance) / best)
    return [near(best, 1e-4), *(near(each, 0.01 * each) for each in ends), near(variance * information, 0.2)]


def seroprevalence(youngest, oldest, hazard):
    """In bands of completed years. `hazard` gives the cumulative hazard by an age."""
    ages = np.asarray(youngest) + cells(0, 1, 20)[:, None] * (np.subtract(oldest, youngest) + 1)
    return 1 - np.exp(-hazard(ages)).mean(-2)


@answer("docs/models/catalytic.md#fit-a-serosurvey")
def constant_force(_):
    survey, log_force = pd.read_csv("example/survey.csv"), cells(-3.2, -2.5, 300)
    force, (youngest, oldest, tested, positive) = np.exp(log_force), survey.to_numpy().T[1:]
    shares = seroprevalence(youngest, oldest, lambda age: force[:, None, None] * age)
    density = stats.binom.logpmf(positive, tested, shares).sum(-1) + stats.norm.logpdf(log_force, -4, 2)
    return posterior(force, density)


@answer("docs/models/catalytic.md#let-the-force-vary")
def falling_force(_):
    before, after = cells(-4, -2.5, 60)[:, None], cells(-7.5, -4.5, 60)
    early, late = np.exp(before)[..., None, None], np.exp(after)[..., None, None]
    shares = seroprevalence(
        [1, 10, 20, 30], [9, 19, 29, 49], lambda age: late * age.clip(max=20) + early * (age - 20).clip(0)
    )
    prior = stats.norm.logpdf(before, -4, 2) + stats.norm.logpdf(after, -4, 2)
    density = prior + stats.binom.logpmf([3, 8, 41, 112], 200, shares).sum(-1)
    return summary(np.exp(before), density) + summary(np.exp(after), density)


@answer("docs/pooling.md#partial-pooling")
def pooled_village(_):
    mu, tau, site = cells(-5, 4, 90)[:, None, None], cells(0, 4, 40)[:, None], cells(-6, 6, 150)
    sites = stats.norm.pdf(site, mu, tau)
    sites /= sites.sum(-1, keepdims=True)
    south, *others = (
        stats.binom.pmf(*each, expit(site)) for each in [(8, 12), (30, 120), (31, 80), (14, 60)]
    )
    shared = (
        stats.norm.pdf(mu, 0, 1.5) * stats.norm.pdf(tau) * prod(sites @ each for each in others)[..., None]
    )
    return posterior(expit(site), np.log((shared * sites * south).sum((0, 1))))[:3]


def forward_algorithm():
    """The branching process's R and last number of infections, and their joint posterior."""
    r, infections = cells(0.9, 1.8, 36)[:, None], np.arange(150)
    moves = stats.poisson.pmf(infections, (r * infections)[..., None])
    chances = np.tile(infections == 10, (len(r), 1))
    for count in [5, 8, 9, 14, None, 25, 31, 42]:
        chances = np.einsum("ri,rij->rj", chances, moves)
        chances *= 1 if count is None else stats.poisson.pmf(count, 0.5 * infections)
    return r, infections, chances / chances.sum()


@answer("docs/series.md#write-the-model")
def reproduction_number(_):
    r, _, chances = forward_algorithm()
    return summary(r[:, 0], np.log(chances.sum(1)))


@answer("docs/series.md#hidden-states-forecasts-and-scenarios")
def infections_four_steps_on(_):
    r, infections, chances = forward_algorithm()
    ahead, lower, higher = ((chances * infections * each**4).sum() for each in (r, 0.8, 1.2))
    return [near(ahead, 0.06 * ahead), 0.8, near(lower, 0.06 * lower), 1.2, near(higher, 0.06 * higher)]


@answer("docs/sweep.md#compare-scenarios")
def cases_averted(_):
    return [0, 0.5, near(-100, 2), near(0.5, 0.01), 1, 0.9, near(-180, 3), near(0.1, 0.01)]


@answer("docs/sweep.md#global-sensitivity-analysis")
def sobol_indices_of_a_product(_):
    coverage, r, both = 12 / 16, 3 / 16, 1 / 16
    return [0, near(coverage, 0.03), near(coverage + both, 0.03), 1, near(r, 0.03), near(r + both, 0.03)]
