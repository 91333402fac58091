"""Small programs that use only public names and the command, as a user of some release would have written them.

Each runs in an empty folder and returns its answer. They must import under every release, so a name that 0.1.0
lacks is looked up only inside a program.
"""

import inspect
from pathlib import Path

from . import distributions, fitters, keyed, readers, signatures, unkeyed

ANSWERS = Path(__file__).parents[1] / "answers"
REFUSED = "refused"
PROGRAMS = {
    f"{module.__name__.rpartition('.')[2]}.{name}": program
    for module in (readers, keyed, unkeyed, signatures, distributions, fitters)
    for name, program in inspect.getmembers(module, inspect.isfunction)
    if program.__module__ == module.__name__ and not name.startswith("_")
}


def plain(answer):
    """Converts an answer to what JSON holds, with ten digits to a number and None for a gap."""
    if hasattr(answer, "tolist"):
        answer = answer.tolist()
    if isinstance(answer, dict):
        return {key: plain(value) for key, value in answer.items()}
    if isinstance(answer, list | tuple):
        return [plain(value) for value in answer]
    if isinstance(answer, float):
        return float(f"{answer:.10g}") if answer == answer else None
    return answer
