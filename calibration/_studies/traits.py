"""Writes the susceptibilities of a household study as products of one ratio for each trait, such as age and vaccine."""

import unicodedata
from collections.abc import Mapping, Sequence

from calibration._studies.study_text import toml_key, toml_value

Traits = Mapping[str, Mapping[str, str]]
"""For each group, its level of each trait."""

_USUAL_REFERENCES = ("adult", "adults", "unvaccinated", "no", "none", "false", "0")
_RATIO = '{ dist = "lognormal", meanlog = 0, sdlog = 1.5 }'


def ratio_priors(traits: Traits, groups: Sequence[str], assumed: list[str]) -> list[str]:
    """The lines of [priors], or none if the groups do not differ in several traits. `groups` come largest first."""
    named = bool(traits)
    traits = traits or _crossed(groups)
    known = [group for group in groups if group in traits]
    every = {
        trait: list(dict.fromkeys(traits[group][trait] for group in known))
        for g in known
        for trait in traits[g]
    }
    levels = {trait: each for trait, each in every.items() if len(each) > 1}
    if len(levels) < 2:
        return []
    flat = [level for each in levels.values() for level in each]
    plain = not named and len(set(flat)) == len(flat)
    ratios: dict[tuple[str, str], str] = {}
    lines = ["# One ratio for each trait, allowing for the others. The priors are on a log scale."]
    for trait, each in levels.items():
        reference = next((level for level in each if level in _USUAL_REFERENCES), each[0])
        for level in (level for level in each if level != reference):
            name = _identifier(f"ratio_{level}" if plain else f"ratio_{trait}_{level}")
            ratios[trait, level] = name = name + f"_{len(ratios)}" * (name in ratios.values())
            lines.append(
                f"{toml_key(name)} = {_RATIO}   # Susceptibility of {level}, relative to {reference}."
            )
    lines.append("# To let the traits interact, give a group a prior of its own.")
    for group in groups:
        key = toml_key(f"susceptibility_{group}")
        if group not in traits:
            lines.append(f"{key} = {_RATIO}")
        elif factors := [ratios[pair] for pair in traits[group].items() if pair in ratios]:
            lines.append(f"{key} = {toml_value({'formula': ' * '.join(factors)})}")
    if not named:
        crossed = ", and ".join(" or ".join(each) for each in levels.values())
        assumed.append(f"By their names, the groups cross {len(levels)} traits: {crossed}.")
    assumed.append(
        f"Susceptibility is the product of a ratio for each trait ({', '.join(ratios.values())}), so each "
        "trait has the same effect at every level of the others. All are equally infectious."
    )
    return lines


def _crossed(groups: Sequence[str]) -> Traits:
    """The traits of groups whose names hold every combination of them, as in adult_vaccinated."""
    split = _factors(sorted(groups))
    return {group: {f"trait{at + 1}": level for at, level in enumerate(split[group])} for group in groups}


def _factors(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    words = [name.split("_") for name in names]
    for cut in (sign * count for count in range(1, min(map(len, words))) for sign in (1, -1)):
        pairs = [("_".join(each[:cut]), "_".join(each[cut:])) for each in words]
        starts, ends = (sorted(set(side)) for side in zip(*pairs, strict=True))
        if min(len(starts), len(ends)) > 1 and len(starts) * len(ends) == len(names):
            first, last = _factors(starts), _factors(ends)
            return {name: first[start] + last[end] for name, (start, end) in zip(names, pairs, strict=True)}
    return {name: (name,) for name in names}


def _identifier(text: str) -> str:
    """As a formula can name it."""
    return "".join(each if f"_{each}".isidentifier() else "_" for each in unicodedata.normalize("NFKC", text))
