"""The Amish model on one core, beside the twin that moves everyone every half hour."""

import time

import numpy as np

from simulators.amish import Amish
from tests.simulators.amish import twin
from tests.simulators.amish.maps import few_districts

SMALL_OUTBREAK = {"introduction_day": 150, "introductions": 3, "transmission_scale": 0.5, "cutoff": 0.25}


def cost(model: Amish, params: dict[str, float], runs: int) -> tuple[float, float]:
    """The mean seconds and infections of a run."""
    rng = np.random.default_rng(1)
    model.simulate({"generations": 1}, rng)
    start = time.process_time()
    infections = [model.simulate(params, rng)["infections"] for _ in range(runs)]
    return (time.process_time() - start) / runs, float(np.mean(infections))


def against_the_twin() -> None:
    model, rng = few_districts(), np.random.default_rng(1)
    fast, infections = cost(model, SMALL_OUTBREAK, 300)
    start = time.process_time()
    runs = [twin.outbreak(model, SMALL_OUTBREAK, rng) for _ in range(4)]
    plain = (time.process_time() - start) / len(runs)
    plain_infections = np.mean([run["transmissions"] + SMALL_OUTBREAK["introductions"] for run in runs])
    print(
        f"Four districts: {1e3 * fast:.1f} ms a run of {infections:.0f} infections; "
        f"twin {plain:.1f} s a run of {plain_infections:.0f} ({plain / fast:,.0f}x)"
    )


def against_the_population() -> Amish:
    """The same isolated outbreak, with more and more people elsewhere."""
    for people in (27_600, 276_000):
        start = time.process_time()
        model = Amish(people=people, source="Rexford")
        model.district_table()
        built = time.process_time() - start
        seconds, infections = cost(model, SMALL_OUTBREAK, 300)
        print(
            f"{people:,} people, built once in {built:.1f} s: an outbreak in one isolated district takes "
            f"{1e3 * seconds:.2f} ms, {1e6 * seconds / infections:.0f} us an infection"
        )
    return Amish(source="Holmes")


def main() -> None:
    against_the_twin()
    holmes = against_the_population()
    for generations, runs in ((6, 50), (12, 10), (0, 1)):
        params = {"introduction_day": 121, "introductions": 5, "generations": generations}
        seconds, infections = cost(holmes, params, runs)
        print(
            f"From Holmes, {generations or 'all'} generations: {infections:,.0f} infections in {seconds:.2f} s, "
            f"{1e6 * seconds / infections:.0f} us each"
        )


if __name__ == "__main__":
    main()
