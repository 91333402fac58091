"""What rests on two assumptions of the synthetic network: each is changed, and the rates are fitted again."""

from collections.abc import Sequence
from typing import Any, get_args

import pandas as pd

from calibration._papers import Reproduction
from calibration._papers.stamford_hill import changes, public
from calibration._papers.stamford_hill.blocks import Block, compare, run_blocks
from calibration._papers.stamford_hill.setup import Setup
from results import Result
from results._internal import Section
from simulators.bipartite._internal import Alternative

_MEN_ONLY: Alternative = "worship from age 13"


def vary(setup: Setup, fit: Result) -> Reproduction:
    lines = [_line(setup, fit, None)]
    lines += [_line(setup, _refit(setup, name), name) for name in get_args(Alternative)]
    table = pd.DataFrame(lines)
    text = (
        "The synthetic network lets boys belong to places of worship, and gives primary schools exponential sizes. "
        "Both were chosen with the paper's tables known. Each further line undoes one choice and refits the rates "
        "with a small budget: worship as for baths, or schools as skewed as the places of worship. The columns for "
        "the tables hold the root mean square error in the change of every figure, in points, from "
        f"{setup.runs // 4} runs a block. A third assumption is not varied here: every school mixes boys and girls."
    )
    section = Section(setup.title("What rests on the network's assumptions"), text, table=table.round(2))
    return Reproduction(sections=[section], tables={"assumptions": table})


def trials(setup: Setup, missed: Sequence[Block]) -> changes.Trials:
    """Reruns the blocks that were missed, to find causes. No verdict rests on these."""
    if not (missed and setup.synthetic):
        return {}
    refit, label = _refit(setup, _MEN_ONLY), f", trial of {_MEN_ONLY}"
    runs = run_blocks(setup, refit, label, only=missed, alternative=_MEN_ONLY)
    return {f"with {_MEN_ONLY} and the rates refitted": compare(runs, synthetic=True)}


def _refit(setup: Setup, alternative: Alternative) -> Result:
    if alternative not in setup.refits:
        setup.refits[alternative] = public.fit_figures(setup, f"with {alternative}", alternative=alternative)
    return setup.refits[alternative]


def _line(setup: Setup, fit: Result, alternative: Alternative | None) -> dict[str, Any]:
    name = alternative or "our assumptions"
    smaller: dict[str, Any] = {
        "alternative": alternative,
        "runs": setup.runs // 4,
        "networks": setup.networks // 4,
    }
    outputs = {f"attack_rate_{group}": f"{group} infected, %" for group in ("men", "women")}
    sexes = setup.simulate(f"the sexes with {name}", fit, list(outputs), rules=public.RULES, **smaller)
    found = changes.errors(compare(run_blocks(setup, fit, f" with {name}", **smaller), synthetic=True))
    return (
        {"network": name}
        | {column: 100 * sexes[output].mean() for output, column in outputs.items()}
        | dict(zip(found["table"], found["ours_with_fitted"], strict=True))
    )
