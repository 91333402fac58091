"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from calibration._studies.priors_table import DISTRIBUTIONS
from calibration._studies.settings import FitSettings, SweepSettings
from targets._internal import COMPARISONS, comparison_options
from tests.helpers import ROOT

GUIDES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
    ROOT / "docs" / "models" / "catalytic.md",
]
PAGES = [
    *GUIDES,
    *sorted({*(ROOT / "docs" / "models").glob("*.md")} - {*GUIDES}),
    ROOT / "results" / "published" / "README.md",
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in GUIDES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", [page for page in GUIDES if blocks(page, "sh")], ids=lambda page: page.name)
@pytest.mark.usefixtures("undrawn")
def test_shell_examples_run_at_a_small_size(page, cli, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line.replace("--datasets 20", "--datasets 2"), comments=True)
        assert program == "hearthfit"
        assert cli(*arguments)
        for study in Path().glob("*/study.toml"):
            small = re.sub(r"particles = \d+", "particles = 100", study.read_text())
            study.write_text(
                re.sub(
                    r"(max_simulations|points) = \d+",
                    r"\1 = 1000" if arguments[1] == "households" else r"\1 = 128",
                    small,
                )
            )


def anchors(page):
    return {
        re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    }


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, anchor)


def test_every_study_key_is_documented():
    options = [option for name in COMPARISONS for option in comparison_options(name)]
    text = (ROOT / "docs" / "study-file.md").read_text()
    keys = [*FitSettings.model_fields, *SweepSettings.model_fields, *DISTRIBUTIONS, *COMPARISONS, *options]
    assert [key for key in keys if f"`{key}" not in text] == []
