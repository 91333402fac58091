"""The runs that a fit has before it makes any: those that it reuses, and those that it was told."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._errors import StudyError
from calibration._evaluation.chunks import Arrays, Chunk, Recorder
from calibration._evaluation.evaluator import Evaluator
from calibration._evaluation.recorders import every_record
from calibration._evaluation.rescoring import afresh, rescore
from calibration._identity import fingerprint
from calibration._runs.sources import Needs, Source, digest_of, read_sources
from calibration._runs.tables import in_one_order
from calibration._runs.verification import seed_checks, verify_sources
from calibration._studies.problem import Problem, noise_names
from priors._internal import JointPrior
from results._internal import Run
from targets._internal import PAIRING, Check, Reading, noted, reading_checks


def needs_of(problem: Problem, outputs: Collection[str] = ()) -> Needs:
    """`outputs` are wanted beside those of the targets."""
    prior, targets = problem.prior, problem.targets.targets
    noises = [
        name
        for name in noise_names(targets)
        if name in (*prior.free, *prior.fixed, *prior.tied, *problem.adapter.options)
    ]
    wanted = dict.fromkeys([*(name for name in noise_names(targets) if name not in noises), *outputs], 1)
    for target in targets:
        fewest = len(target.display().values) if target.is_series else 1
        wanted[target.output] = max(wanted.get(target.output, 1), fewest)
    varied = {name: () if each.numeric else each.values().tolist() for name, each in prior.supports.items()}
    return Needs(problem.adapter, varied, prior.fixed, wanted, [*noises, *prior.tied])


class Earlier:
    """`told` are the fit's own runs, which count against its budget. Runs outside the priors are left out."""

    def __init__(self, problem: Problem, reuse: Sequence[Any] = (), outputs: Collection[str] = ()) -> None:
        self._problem, self.told, self.batches = problem, list[Run](), 0
        self.sources = read_sources(reuse, needs_of(problem, outputs)) if reuse else []
        self._usable = [_within(problem.prior, source) for source in self.sources]
        self._failed: dict[str, tuple[int, dict[str, str]]] = {}  # How many gave no record, and why.
        if reuse and not self.runs:
            raise StudyError(
                "reuse: none of the runs lies within the priors' ranges. Check the parameters' units."
            )

    def tell(self, runs: list[Run], batches: int) -> None:
        self.told, self.batches = runs, batches
        self._usable = [*self._usable, Source("the batches", in_one_order(runs, self.runs))]

    @property
    def runs(self) -> list[Run]:
        return [run for source in self._usable for run in source.runs]

    @property
    def readings(self) -> list[Reading]:
        return [source.reading for source in self.sources if source.reading]

    @property
    def digest(self) -> str:
        return digest_of(self._usable)

    @property
    def step(self) -> str:
        """A name for the streams of new runs, which must be neither those of these runs nor another data set's."""
        given = [(run.params, run.seed) for run in self.runs]
        return fingerprint([repr(given), [target.observed for target in self._problem.targets.targets]])

    def records(
        self, evaluator: Evaluator, recorder: Recorder, width: int
    ) -> tuple[Arrays, NDArray[np.float64]]:
        """Each run's free parameters, and its record. That of a failed run is NaN."""
        prior, runs, start = self._problem.prior, self.runs, 0
        columns, records = columns_of(prior, runs), np.full((len(runs), width), np.nan)
        streams, family = np.arange(len(runs)), evaluator.family("earlier")
        whole = Chunk(0, prior.with_ties(columns), prior.fixed, family, streams, every_record, False)
        for source in (source for source in self._usable if source.runs):
            chunk, start = whole.part(start, start + len(source.runs)), start + len(source.runs)
            outcome = rescore(self._problem.adapter, recorder, chunk, list(map(afresh, source.runs)))
            if outcome.arrays:
                records[outcome.arrays["row"]] = outcome.arrays["record"]
            elif faults := [cause for row, cause in outcome.failures if runs[row].outputs]:
                raise StudyError(
                    f"No run of {source.name} can be compared with the data. {outcome.examples[faults[0]][1]}"
                )
            self._failed[source.name] = (
                len(outcome.failures),
                {cause: message for cause, (row, message) in outcome.examples.items() if runs[row].outputs},
            )
        return columns, records

    def verify(self, evaluator: Evaluator) -> list[Check]:
        """Raises if some are another simulator's."""
        problem = self._problem
        return [
            *reading_checks(self.readings),
            *verify_sources(self.sources, problem.adapter, problem.prior.fixed, evaluator.replay),
            *seed_checks(self.sources),
            *self._paired_by_order(),
        ]

    def _paired_by_order(self) -> Iterator[Check]:
        """The order of a table's columns is easily changed, and data with no labels rest on it."""
        tabled = [run.outputs for run in self.runs if not run.stream]
        for target in (
            each for each in self._problem.targets.targets if each.is_series and not each.may_be_mispaired
        ):
            layout = next((each[target.output][1] for each in tabled if target.output in each), "")
            levels = [level for axis in json.loads(layout or "{}").get("axes", ()) for level in axis]
            if any(each["type"] == "object" or each["labels"] != sorted(each["labels"]) for each in levels):
                order = "; ".join(", ".join(map(str, each["labels"][:8])) for each in levels)
                yield PAIRING.assumed(
                    f"Target '{target.output}': the data have no labels, so they were taken in the order of the runs' "
                    f"columns: {order}. To declare the pairs, give the data those labels."
                )

    @property
    def failures(self) -> list[Check]:
        sizes = {source.name: len(source.runs) for source in self._usable}
        messages = [
            f"{count:,} of the {sizes[name]:,} runs of {name} failed, and count as unlike the data. "
            f"{' '.join(reasons.values())}".strip()
            for name, (count, reasons) in self._failed.items()
            if count
        ]
        return noted("failed-earlier-runs", "model", *messages)

    @property
    def counts(self) -> dict[str, int]:
        """How many runs are reused from each source."""
        return {source.name: len(source.runs) for source in self._usable[: len(self.sources)]}

    @property
    def findings(self) -> list[str]:
        if not self.sources:
            return []
        counts = self.counts
        listed = ", ".join(f"{count:,} from {name}" for name, count in counts.items())
        listed = f": {listed}" if len(counts) > 1 else f", from {next(iter(counts))}"
        outside = sum(len(source.runs) for source in self.sources) - sum(counts.values())
        return [
            f"The fit learned from {sum(counts.values()):,} earlier runs{listed}."
            + f" Another {outside:,} lie outside the priors' ranges, and were left out." * bool(outside)
        ]


def _within(prior: JointPrior, source: Source) -> Source:
    if not source.runs:
        return source
    inside = np.ones(len(source.runs), dtype=bool)
    columns = columns_of(prior, source.runs)
    for name, values in columns.items():
        if prior.supports[name].numeric:
            low, high = prior.free[name].bounds
            inside &= (low <= values) & (values <= high)
        else:
            inside &= np.isin(values.astype(str), prior.supports[name].values().astype(str))
    tied = prior.with_ties(columns)
    for name in prior.tied:
        for run, value in zip(source.runs, np.broadcast_to(tied[name], len(inside)).tolist(), strict=True):
            if not np.isclose(theirs := run.params.get(name, value), value, rtol=1e-4, equal_nan=True):
                raise StudyError(
                    f"reuse: a run of {source.name} has {name} = {theirs!r}, where this study's formula gives "
                    f"{value!r}. Use the formula that it was made with, or leave those runs out."
                )
    return replace(source, runs=[run for run, kept in zip(source.runs, inside, strict=True) if kept])


def columns_of(prior: JointPrior, runs: Sequence[Run]) -> Arrays:
    """The runs' free parameters. A likelihood's sd is no part of a run, so one that is lacking comes from its prior."""
    drawn = prior.from_scores(prior.draw(max(len(runs), 1), np.random.default_rng(0)))
    return {
        name: np.array(
            [run.params.get(name, spare) for run, spare in zip(runs, drawn[name].tolist(), strict=False)],
            float if each.numeric else object,
        )
        for name, each in prior.supports.items()
    }
