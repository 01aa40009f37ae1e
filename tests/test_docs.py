"""What the docs show works, and they leave no key out."""

import dataclasses
import re

import pytest

import symbiod
from tests.support import ROOT

PAGES = "".join(path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")])


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES, re.DOTALL)


@pytest.mark.parametrize(
    "text",
    [*blocks("toml"), *(path.read_text() for path in (ROOT / "examples").glob("*.toml"))],
    ids=lambda text: text[:20],
)
def test_each_scenario_has_pipes(text, tmp_path):
    (tmp_path / "lab.toml").write_text(text)
    assert symbiod.plan(tmp_path / "lab.toml").pipes


def test_the_python_example_runs(capsys):
    [code] = blocks("python")
    exec(code, {})
    assert capsys.readouterr().out.endswith("(100, 2)\n")


@pytest.mark.parametrize(
    "table", ["Network", "Link", "Host", "Traffic", "Run", "Event", "Coupling", "Fidelity"]
)
def test_every_key_is_described(table):
    page = (ROOT / "docs/scenario.md").read_text()
    keys = [field.name.rstrip("_") for field in dataclasses.fields(getattr(symbiod, table))]
    assert [key for key in keys if f"`{key}`" not in page] == []
