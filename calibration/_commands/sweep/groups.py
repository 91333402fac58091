"""Which parameters count together as one input."""

from collections.abc import Mapping

from calibration._commands.sweep.inputs import Groups
from calibration._errors import StudyError
from targets._internal import suggest


def grouped(varied: list[str], asked: Mapping[str, list[str]], vectors: Mapping[str, list[str]]) -> Groups:
    """Every input with its parameters, in their order. A member of a group is a parameter or a vector of them."""
    owner: dict[str, str] = {}
    for group, members in asked.items():
        for member in members:
            names = [name for name in vectors.get(member, [member]) if name in varied]
            if not names:
                hint = suggest(member, [*(name for name in vectors if vectors[name][0] in varied), *varied])
                raise StudyError(
                    f"sweep.groups: '{member}' is not a parameter that this sweep varies. {hint}"
                )
            for name in names:
                if owner.setdefault(name, group) != group:
                    raise StudyError(
                        f"sweep.groups: {name} is in both {owner[name]} and {group}. Choose one."
                    )
    for group in (group for group in asked if group in varied and group not in owner):
        raise StudyError(
            f"sweep.groups: {group} is the name of a parameter outside that group. Choose another."
        )
    groups: dict[str, list[str]] = {}
    for name in varied:
        groups.setdefault(owner.get(name, name), []).append(name)
    return groups
