"""The person-place simulator beside EoN's event-driven one, and its cost in larger populations.

Both run 90 days of the paper's place rules on the synthetic network of 1,942 people. The well-mixed rules
are off, since EoN would need a complete graph for them. Building either side's graph is not timed.
"""

import random
import time
from collections.abc import Callable
from itertools import permutations

import EoN
import networkx as nx
import numpy as np
import pandas as pd

from simulators.bipartite import PersonPlace
from simulators.bipartite._network import Network
from simulators.bipartite._synthetic import synthetic_network

DAYS = 90
PARAMS = {
    "alpha": 0.2,
    "gamma": 0.15,
    "initial_share": 0.01,
    "beta_household": 0.25,
    "beta_primary": 0.25,
    "beta_secondary": 0.25,
    "beta_worship": 0.25,
    "beta_bath": 0.25,
    "beta_community": 0.0,
    "beta_women": 0.0,
}
ROUNDS = 20

Epidemic = Callable[[], int]
"""Runs once, and gives the number infected."""


def ours(model: PersonPlace) -> Epidemic:
    rng = np.random.default_rng(1)
    model.simulate(PARAMS, rng)
    return lambda: model.simulate(PARAMS, rng)["infected"]


def eon(network: Network) -> Epidemic:
    """The places become weighted edges, and the latent period becomes a delay before transmission."""
    susceptibility = np.array([0.25, 0.5, 0.75, 1.0])[
        np.digitize(network.numbers("age"), [6, 12, 18])
    ].tolist()
    rates: list[dict[int, float]] = [{} for _ in range(len(network))]
    for place, size in enumerate(network.sizes.tolist()):
        kind = network.types[network.place_type[place]]
        for source, target in permutations(network.member[network.place == place].tolist(), 2):
            scale = susceptibility[target] if kind == "household" else 1.0
            rates[source][target] = rates[source].get(target, 0.0) + scale * PARAMS[f"beta_{kind}"] / size
    graph = nx.Graph({source: list(targets) for source, targets in enumerate(rates)})
    draw = random.Random(1)

    def delays(node: int, susceptible: list[int], seeds: set[int]) -> tuple[dict[int, float], float]:
        latent = 0.0 if node in seeds else draw.expovariate(PARAMS["alpha"])
        infectious = draw.expovariate(PARAMS["gamma"])
        waits = ((other, draw.expovariate(rates[node][other])) for other in susceptible)
        return {other: latent + wait for other, wait in waits if wait < infectious}, latent + infectious

    def run() -> int:
        seeds = draw.sample(range(len(network)), int(PARAMS["initial_share"] * len(network) + draw.random()))
        _, susceptible, _, _ = EoN.fast_nonMarkov_SIR(
            graph,
            trans_and_rec_time_fxn=delays,
            trans_and_rec_time_args=(set(seeds),),
            initial_infecteds=seeds,
            tmax=DAYS,
        )
        return len(network) - int(susceptible[-1])

    return run


def enlarged(network: Network, copies: int) -> PersonPlace:
    """Copies of the households, whose members are shuffled among as many copies of the other places."""
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"age": network.numbers("age"), "sex": network.words("sex")})
    people = pd.concat([people] * copies, ignore_index=True).rename_axis("person").reset_index()
    kinds = np.tile(np.array(network.types)[network.place_type[network.place]], copies)
    copy = np.repeat(np.arange(copies), len(network.member))
    shuffled = rng.permuted(copy.reshape(copies, -1), axis=0).ravel()
    places = np.tile(network.place, copies) * copies + np.where(kinds == "household", copy, shuffled)
    members = np.tile(network.member, copies) + copy * len(network)
    memberships = pd.DataFrame({"person": members, "place": places, "type": kinds})
    return PersonPlace(people=people, memberships=memberships, days=DAYS)


def measure(contenders: list[tuple[Epidemic, int]]) -> list[tuple[float, np.ndarray]]:
    """CPU seconds a run, and each run's infections. Turns alternate, so a busy spell slows all alike."""
    seconds = [0.0] * len(contenders)
    infected: list[list[int]] = [[] for _ in contenders]
    for _ in range(ROUNDS):
        for at, (run, repeats) in enumerate(contenders):
            began = time.process_time()
            infected[at] += [run() for _ in range(repeats)]
            seconds[at] += time.process_time() - began
    return [(spent / len(runs), np.array(runs)) for spent, runs in zip(seconds, infected, strict=True)]


def main() -> None:
    network = synthetic_network()
    small = ours(PersonPlace(synthetic=True, days=DAYS))
    timings = measure([(small, 200), (eon(network), 40)])
    print(f"One {DAYS}-day epidemic among {len(network):,} people")
    for name, (seconds, infected) in zip(["hearthfit", f"EoN {EoN.__version__}"], timings, strict=True):
        attack = infected / len(network)
        error = attack.std(ddof=1) / np.sqrt(len(attack))
        print(f"  {name:<12}{seconds * 1e3:8.3f} ms   attack rate {attack.mean():.3f} (se {error:.4f})")
    print(f"  hearthfit is {timings[1][0] / timings[0][0]:.0f} times faster")

    print("Cost per infection")
    timings = measure([(small, 100), (ours(enlarged(network, 10)), 10), (ours(enlarged(network, 100)), 1)])
    for copies, (seconds, infected) in zip((1, 10, 100), timings, strict=True):
        print(f"  {copies * len(network):>9,} people {seconds / infected.mean() * 1e9:6.0f} ns")


if __name__ == "__main__":
    main()
