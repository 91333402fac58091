"""A study: everything that a command needs, whether it came from a file or from Python."""

import hashlib
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

from calibration._errors import StudyError
from calibration._identity import file_hashes, fingerprint, relative_name
from calibration._studies.inputs import with_inputs
from calibration._studies.problem import Problem, check_priors, noise_names
from calibration._studies.settings import FitSettings, SweepSettings
from priors._internal import JointPrior
from simulators._internal import Adapter, FitRequest
from targets import Survey, Target
from targets._internal import Reading, TargetSet, Term, merged, terms_of


@dataclass(frozen=True)
class Study:
    adapter: Adapter
    prior: JointPrior
    targets: Target | Sequence[Target] = ()
    fit: FitSettings = field(default_factory=FitSettings)
    sweep: SweepSettings = field(default_factory=SweepSettings)
    seed: int = 1
    title: str | None = None
    file: Path | None = None
    text: str | None = None
    data_files: Sequence[Path] = ()
    tables_read: Sequence[Reading] = ()
    derived: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "adapter", _given_inputs(self.adapter, self.prior, self.terms))
        if key := _key_of_steps(self.adapter, self.prior, self.terms):
            object.__setattr__(self, "adapter", self.adapter.numbering(key))
        _require_one_clock(self.adapter, self.terms)
        swept = JointPrior(self.sweep.priors, beside=self.prior.vectors)
        for name in swept.formulas:
            raise StudyError(f"sweep.priors.{name}: a formula is not swept. Give it among the priors.")
        self.adapter.allow([*noise_names(self.terms), *self.prior.named, *swept.named])
        if self.terms:  # Or a misspelt name would be blamed on the parameter that it was meant for.
            self.prior.require_named()
        self.adapter.vectors |= self.prior.vectors | swept.vectors
        check_priors(self.adapter, self.prior)

    @cached_property
    def terms(self) -> list[Term]:
        names = {*self.prior.names, *self.prior.fixed, *self.prior.tied, *self.prior.vectors}
        return [term.beside(names) for term in terms_of(self.targets)]

    @cached_property
    def problem(self) -> Problem:
        """What to fit. A model that holds its own data may supply the targets."""
        method = self.fit.of_method
        self.prior.require_named()
        request = FitRequest(
            self.terms, self.prior.fixed, self.prior.names + self.prior.tied, method.needs_likelihood
        )
        adapter, given = self.adapter.own_fit(request) or (self.adapter, self.terms)
        terms = [_compared(term, method.default_compare) for term in terms_of(given)]
        return Problem(_given_inputs(adapter, self.prior, terms), self.prior, TargetSet(terms))

    @cached_property
    def readings(self) -> list[Reading]:
        """What was read from each table, by the model, the study file or a target made in Python."""
        own = [reading for term in self.terms for reading in term.readings]
        return merged([*self.adapter.readings, *self.tables_read, *own])

    @cached_property
    def inputs(self) -> dict[str, str]:
        return file_hashes([*self.adapter.inputs, *self.data_files], self.adapter.folder)

    @property
    def own_hash(self) -> dict[str, str]:
        """The study file's, as UTF-8 with Unix line ends. Resuming goes by its meaning instead."""
        return (
            {self.file.name: hashlib.sha256(self.text.encode()).hexdigest()}
            if self.file and self.text
            else {}
        )

    def identity(self, *, fitting: bool) -> dict[str, Any]:
        """What must not change for a run to resume. Each key names it in a message. A fit's limits may change."""
        adapter = self.adapter
        identity: dict[str, Any] = {
            "the simulator": fingerprint([adapter.name, adapter.definition]),
            "the simulator's options": fingerprint(adapter.options),
            "the priors": [repr(self.prior.free), repr(self.prior.fixed), self.prior.constraints],
            **self.inputs,
        }
        if self.prior.formulas:
            identity["the formulas"] = repr(self.prior.formulas)
        if adapter.timeout:
            identity["the timeout"] = adapter.timeout
        if fitting:
            identity["the targets"] = fingerprint([t.definition for t in self.problem.targets.targets])
            limits = {"generations", "max_simulations"}
            identity["the fit's settings"] = self.fit.model_dump(exclude_defaults=True, exclude=limits)
        return identity

    def command_line(self, command: str, *arguments: object) -> str:
        """How to do it again, from the study's folder."""
        if self.file is None:
            return f"Call hearthfit.{command} with the same arguments."
        return shlex.join(["hearthfit", command, self.file.name, *map(str, arguments)])

    def place_of(self, folder: Path | None) -> str:
        """As `command_line` must name it."""
        return relative_name(folder.resolve(), self.adapter.folder) if folder else ""

    def heading(self, action: str) -> str:
        return self.title or f"{action} {self.adapter.name}"


def _given_inputs(adapter: Adapter, prior: JointPrior, terms: Sequence[Term]) -> Adapter:
    """The simulator, with the columns that the targets hand to it."""
    names = [name for term in terms for name in term.inputs]
    for name in (name for name in names if name in (*prior.free, *prior.fixed, *prior.vectors)):
        raise StudyError(
            f'{name} names both a parameter and an input. Rename the input, as in inputs = {{ {name}_2 = "{name}" }}.'
        )
    adapter.check_options(names)
    return adapter.with_options(with_inputs(adapter.options, terms)) if names else adapter


def _key_of_steps(adapter: Adapter, prior: JointPrior, terms: Sequence[Term]) -> str | None:
    """For a Stepwise model, the key of its data, if all that have one are labelled by numbers of its steps."""
    model = adapter.bind().stepwise
    if model is None or model.labels is not None:
        return None
    steps = (adapter.options | prior.fixed).get("steps", model.steps)
    shown = [term.display() for term in terms if not term.inputs and not term.summary]
    keyed = [each for each in shown if each.labels and each.x_label not in ("position", "label")]
    labels = {label for each in keyed for label in each.labels or ()}
    proved = isinstance(steps, int) and all(
        label.isdecimal() and 1 <= int(label) <= steps for label in labels
    )
    return keyed[0].x_label if keyed and proved else None


def _require_one_clock(adapter: Adapter, terms: Sequence[Term]) -> None:
    """Without labels, each target of a Stepwise model counts steps from its own first row, so they must agree."""
    model = adapter.bind().stepwise
    if model is None or model.labels is not None:
        return
    clocks = {}
    for term in (term for term in terms if not term.inputs and not term.summary):
        shown = term.display()
        row_numbers = shown.x_label == "label" and all(map(str.isdecimal, shown.labels or ()))
        if shown.labels and shown.x_label != "position" and not row_numbers:
            clocks[term] = dict(sorted(zip(shown.x.tolist(), shown.labels, strict=True)))
    for (one, ours), (other, theirs) in combinations(clocks.items(), 2):
        shared = ours.keys() & theirs.keys()
        if one.combines != other.combines or not shared or any(ours[at] != theirs[at] for at in shared):
            first, second = (", ".join([*list(each.values())[:2], "..."]) for each in (ours, theirs))
            raise StudyError(
                f"Targets '{one.output}' ({first}) and '{other.output}' ({second}) differ in their start, spacing or "
                "aggregate, so the date of each step cannot be told. Give Stepwise a label for each step, as in "
                "labels=pd.date_range(first_day, periods=steps), and give each target by."
            )


def _compared(term: Term, default: str | None) -> Term:
    """With the method's own comparison, if the target names none."""
    named = term.settings["compare"] or term.settings["likelihood"] or isinstance(term.observed, Survey)
    return term if named or not default else term.with_data(term.observed, compare=default)
