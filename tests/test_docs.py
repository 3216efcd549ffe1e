"""The manual's examples run as typed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.images import ROOT
from wpdenoise.guesses.table import GUESSES

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# These would install, or run these tests again. `.ci/run` covers them.
SET_UP = ("python3 -m venv", "pip ", "make ")
EXAMPLES = [
    pytest.param(language, code, id=f"{page.name}-{index}")
    for page in PAGES
    for index, (language, code) in enumerate(
        re.findall(r"^```(sh|python|make)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    )
    if not code.startswith(SET_UP)
]


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_example_runs(language, code, tmp_path):
    shutil.copytree(ROOT / "sample_images", tmp_path / "sample_images")
    command = {"sh": ["sh", "-e"], "python": [sys.executable], "make": ["make", "-f", "-"]}[
        language
    ]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        command,
        input=code,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
    )
    assert result.returncode == 0, result.stderr
    assert "error" not in result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_make_targets_exist(page):
    text, makefile = page.read_text("utf-8"), (ROOT / "Makefile").read_text()
    assert [
        link for link in re.findall(r"\]\(([^)#:]+)[)#]", text) if not (page.parent / link).exists()
    ] == []
    assert [
        name
        for name in re.findall(r"(?:^|`)make (?:-j2 )?([a-z][a-z-]+)", text, re.M)
        if f"\n{name}:" not in makefile
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_name_headings_that_exist(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text("utf-8")):
        headings = re.findall(
            r"^#+ (.*)", (page.parent / (name or page.name)).read_text("utf-8"), re.M
        )
        assert anchor in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ]


def test_the_table_of_guesses_mirrors_the_code():
    table = (ROOT / "docs" / "guesses.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)` \|", table, re.M) == list(GUESSES)
