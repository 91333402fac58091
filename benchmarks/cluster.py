"""What the coordinator and a dask scheduler spend on each chunk and each simulation, on loopback."""

import time
from typing import Any

import numpy as np
from distributed import LocalCluster

from calibration import fit
from calibration._evaluation.workers import Workers
from priors import Uniform
from targets import Target

CHUNK_SECONDS = 0.5


def costs(address: str, pause: float, budget: int) -> tuple[float, int]:
    """This process's CPU time in a fit, which includes the scheduler's, and the number of chunks."""

    def model(params: Any, rng: np.random.Generator) -> dict[str, Any]:
        if pause:
            time.sleep(pause)
        return {"y": rng.normal(list(params.values()), 0.1)}

    chunks, run = [], Workers.run
    Workers.run = lambda self, jobs: run(self, (chunks.append(1) or job for job in jobs))  # type: ignore[method-assign]
    priors, target = dict.fromkeys("abcdefg", Uniform(0, 1)), Target("y", np.full(7, 0.5))
    began = time.process_time()
    fit(
        model,
        priors,
        target,
        particles=budget // 20,
        max_simulations=budget,
        scheduler=address,
        progress=False,
    )
    Workers.run = run  # type: ignore[method-assign]
    return time.process_time() - began, len(chunks)


def main() -> None:
    with LocalCluster(
        n_workers=2, threads_per_worker=16, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        costs(cluster.scheduler_address, 0, 200)
        seconds, chunks = costs(cluster.scheduler_address, CHUNK_SECONDS, 1000)
        each_chunk = seconds / chunks
        seconds, chunks = costs(cluster.scheduler_address, 0, 200_000)
        each_simulation = max(seconds - chunks * each_chunk, 0) / 200_000
    print(
        f"Coordinator and scheduler: {each_chunk * 1000:.1f} ms a chunk, {each_simulation * 1e6:.1f} us a simulation"
    )
    for duration in (0.001, 0.1, 10):
        chunk = max(duration, CHUNK_SECONDS)
        limit = chunk / (each_chunk + each_simulation * chunk / duration)
        print(f"  simulations of {duration:g} s: they can feed about {limit:,.0f} workers")
