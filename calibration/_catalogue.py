"""What `hearthfit list` prints."""

from calibration._papers.reproduce import RECIPES, load_recipe
from calibration._studies.templates import templates
from simulators import find_simulator, simulator_names
from targets import DataError


def catalogue() -> str:
    about, papers = templates(), [study for name in RECIPES for study in load_recipe(name).STUDIES]
    groups = {
        "Models (use = NAME)": {name: _about_simulator(name) for name in simulator_names()},
        "Templates (hearthfit init NAME DIR)": {name: about[name] for name in about if name not in papers},
        "The papers' fits, to take and change (hearthfit init NAME DIR)": {
            name: about[name] for name in papers
        },
        "Reproductions (hearthfit reproduce NAME, or all)": {name: _about_recipe(name) for name in RECIPES},
    }
    width = max(len(name) for entries in groups.values() for name in entries)
    indent = "\n" + " " * (width + 4)
    return "\n\n".join(
        "\n".join(
            [
                title,
                *(f"  {name:{width}}  {indent.join(text.splitlines())}" for name, text in entries.items()),
            ]
        )
        for title, entries in groups.items()
    )


def _first_line(item: object) -> str:
    return (item.__doc__ or "").strip().partition("\n")[0]


def _about_simulator(name: str) -> str:
    try:
        return _first_line(find_simulator(name))
    except DataError as error:  # One broken plug-in must not hide the rest.
        return str(error)


def _about_recipe(name: str) -> str:
    recipe = load_recipe(name)
    lines = [_first_line(recipe)]
    lines += [f"--part {' | '.join(recipe.PARTS)}"] if getattr(recipe, "PARTS", ()) else []
    return "\n".join(
        lines + [f"--data {key}=FILE: {text}" for key, text in getattr(recipe, "DATA", {}).items()]
    )
