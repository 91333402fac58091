"""The manual's examples give the results that it shows, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer

from calibration._cli import app
from calibration._studies.priors_table import DISTRIBUTIONS
from calibration._studies.settings import FitSettings, SweepSettings
from targets._internal import COMPARISONS, comparison_options
from tests.docs_answers import ANSWERS
from tests.docs_examples import anchors, compare, examples
from tests.helpers import ROOT

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for pattern in ("README.md", "CHANGELOG.md", "docs/**/*.md", "results/published/README.md")
    for path in sorted(ROOT.glob(pattern))
}
TESTED_WITH_THEIR_MODELS = {f"docs/models/{name}.md" for name in ("amish", "bangladesh", "person-place")}
GUIDES = [
    page for page, text in PAGES.items() if any(examples(text)) and page not in TESTED_WITH_THEIR_MODELS
]


def run_commands(code, cli, *, small):
    printed = ""
    for line in code.replace("--datasets 20", "--datasets 2").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "hearthfit"
        printed += cli(*arguments)
        for study in Path().glob("*/study.toml") if small else ():
            text = re.sub(r"particles = \d+", "particles = 100", study.read_text())
            study.write_text(re.sub(r"(max_simulations|points) = \d+", r"\1 = 128", text))
    return printed


@pytest.fixture
def check_page(cli, capsys, monkeypatch, undrawn):
    """Commands that show no result run at a small size, and need only succeed."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")

    def check(page, text):
        variables = {"__name__": "__main__"}
        for heading, language, code, shown in examples(text):
            if language == "sh":
                printed = run_commands(code, cli, small=shown is None)
            else:
                exec(code, variables)
                printed = capsys.readouterr().out
            if shown is not None or (language == "python" and printed):
                answer = ANSWERS.get(f"{page}#{heading}")
                compare(printed, shown, answer and answer(variables))

    return check


@pytest.mark.parametrize("page", GUIDES)
def test_examples_give_the_results_shown_and_the_right_answers(page, check_page):
    check_page(page, PAGES[page])


def test_every_right_answer_has_its_example():
    shown = {f"{page}#{each.heading}" for page in GUIDES for each in examples(PAGES[page]) if each.shown}
    assert ANSWERS.keys() <= shown


@pytest.mark.parametrize(
    ("page", "old", "new", "complaint"),
    [
        ("docs/data-files.md", "positive [1 0 1]", "positive [1 1 1]", "1 is not right"),
        ("docs/data-files.md", "tested [1 1 2]", "untested [1 1 2]", "other words"),
        ("docs/data-files.md", "```output", "```text", "Show the result"),
        ("docs/compare.md", "Uniform(1, 40)", "Uniform(1, 60)", "is not right"),
    ],
)
def test_a_wrong_page_fails(page, old, new, complaint, check_page):
    with pytest.raises(AssertionError, match=complaint):
        check_page(page, PAGES[page].replace(old, new))


def test_a_number_is_held_to_the_page_and_to_any_right_answer():
    compare("a note\nR0  1.41 in 12 weeks", "...\nR0 1.42 in 12 weeks")
    for printed, right in [
        ("R0 1.50 in 12", None),
        ("R0 1.42 in 13", None),
        ("R0 1.42 in 12", [(1.5, 1.6), 12]),
    ]:
        with pytest.raises(AssertionError, match=r"The page shows 1|not right"):
            compare(printed, "R0 1.42 in 12", right)


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (ROOT / page).parent / file if file else ROOT / page
            assert target.exists(), (page, file)
            assert not anchor or anchor in anchors(target.read_text("utf-8")), (page, anchor)


def test_every_study_key_is_documented():
    options = [option for name in COMPARISONS for option in comparison_options(name)]
    keys = [*FitSettings.model_fields, *SweepSettings.model_fields, *DISTRIBUTIONS, *COMPARISONS, *options]
    assert [key for key in keys if f"`{key}" not in PAGES["docs/study-file.md"]] == []


def test_every_command_and_flag_is_documented():
    commands, manual = typer.main.get_command(app).commands, "".join(PAGES.values())
    assert [name for name in commands if f"`{name}" not in PAGES["docs/run-folder.md"]] == []
    flags = {flag for each in commands.values() for option in each.params for flag in option.opts}
    assert "--from" in flags
    assert [flag for flag in flags if flag.startswith("--") and flag not in manual] == []
