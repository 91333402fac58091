"""The order in which formulas, and priors that name other parameters, can be computed."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from priors._conditional import Conditional, Group
from priors._distributions import Prior
from priors._errors import PriorError, about
from priors._expressions import Expression, Vectors, names_in
from priors._formula import Formula, Ties


class Hierarchy:
    """Who depends on whom. `parents` gives, for each tied or conditional parameter, those that it names itself.

    `vectors` are those that the formulas make.
    """

    def __init__(self, free: Mapping[str, Prior], formulas: Mapping[str, Formula], vectors: Vectors) -> None:
        whole = {element: name for name, elements in vectors.items() for element in elements}
        members: dict[str, list[tuple[int, Conditional]]] = {}
        for column, prior in enumerate(free.values()):
            if isinstance(prior, Conditional):
                members.setdefault(whole.get(prior.names[0], ", ".join(prior.names)), []).append(
                    (column, prior)
                )
        needs = {name: names_in(formula.text) for name, formula in formulas.items()}
        needs |= {name: each[0][1].prior._parents for name, each in members.items()}
        owners = {each.names[each.position]: name for name in members for _, each in members[name]}
        self.vectors: dict[str, list[str]] = {}
        self.parents: dict[str, list[str]] = {}
        self.groups: list[Group] = []
        expressions: dict[str, Expression] = {}
        order = _in_order(needs, owners, formulas, vectors)
        for name in order:
            with about(name):
                if name in formulas:
                    expressions[name] = made = Expression(formulas[name].text, {**vectors, **self.vectors})
                    self.vectors |= {} if made.labels is None else {name: made.names_under(name)}
                    self.parents |= dict.fromkeys(made.names_under(name), made.uses)
                else:
                    self.groups.append(Group(name, members[name], {**vectors, **self.vectors}))
                    self.parents |= dict.fromkeys(self.groups[-1].names, self.groups[-1].uses)
        self.ties = Ties(expressions)
        wanted = set(self.ancestors([name for group in self.groups for name in group.names]))
        steps: dict[str, Group | Ties] = {group.name: group for group in self.groups}
        for name, each in expressions.items():
            if wanted.intersection(each.names_under(name)):
                steps[name] = Ties({name: each})
        self._steps = [steps[name] for name in order if name in steps]

    def ancestors(self, names: Collection[str]) -> list[str]:
        """Every parameter that these name, directly or through others."""
        found: dict[str, None] = {}
        waiting = list(names)
        while waiting:
            new = [each for each in self.parents.get(waiting.pop(), ()) if each not in found]
            found |= dict.fromkeys(new)
            waiting += new
        return list(found)

    def from_scores(self, scores: NDArray[np.float64], known: Mapping[str, Any]) -> dict[str, Any]:
        """`known`, with the conditional parameters that it lacks, and the tied ones that they need."""
        values = dict(known)
        for step in self._steps:
            if isinstance(step, Ties):
                values |= step(values, len(scores))
            else:
                rows = step.from_scores(np.ascontiguousarray(scores[:, step.columns].T), values)
                values = dict(zip(step.names, rows, strict=True)) | values
        return values


def _in_order(
    needs: Mapping[str, list[str]], owners: Mapping[str, str], formulas: Collection[str], vectors: Vectors
) -> list[str]:
    def makers(used: str) -> list[str]:
        base = used.partition("[")[0]
        found = [
            used,
            *(owners.get(each) or each for each in vectors.get(used, [used])),
            base * (base in formulas),
        ]
        return [name for name in dict.fromkeys(found) if name in needs]

    graph = {name: [maker for used in names for maker in makers(used)] for name, names in needs.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        walk = " For a random walk, give its steps a prior and add them up with cumsum." * (
            circle[0] in vectors
        )
        raise PriorError(
            f"{circle[0]} depends on itself: {' needs '.join(circle)}. Give one of them a prior of its own.{walk}"
        ) from None
