"""The manual's examples run as they stand, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.stack import ROOT, Stack, clean_environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
INTERPRETERS = {"python": [sys.executable], "bash": ["bash", "-euo", "pipefail"]}


def name(page):
    return str(page.relative_to(ROOT))


def code(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One for all pages, as a reader has, so their studies' names must not clash."""
    with Stack(tmp_path_factory.mktemp("docs")) as stack:
        yield stack


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, kind, id=f"{name(page)}-{kind}")
        for page in PAGES
        for kind in INTERPRETERS
        if code(page, kind)
    ],
)
def test_examples_run(server, tmp_path, page, language):
    (script := tmp_path / "example").write_text(code(page, language))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = clean_environment(SIMTELL_URL=server.url, PATH=path)
    ran = subprocess.run(
        [*INTERPRETERS[language], script], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout[-2000:] + ran.stderr[-4000:]
    if (name(page), language) == ("docs/first-study.md", "bash"):
        assert ran.stdout.endswith('"best":{"point":{"staff":6}\n')


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", prose):
        target = (page.parent / file) if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)
