"""The examples of the README and the manual run and print what they show, and links lead somewhere.

A `text` block right after a `python` or `sh` block is that block's output, with any warnings.
`manual/outputs.py` says how closely it must agree, and `<!-- within 2% -->` between the two blocks
allows more. A command may fail only if its output shows `error:`. A block in another language
starts with `# file: NAME`, and is written to that file.

With FRACFRAME_REWRITE=1, outputs that differ are rewritten, as are empty ones, and each
`figures/NAME.png` of a page is replaced by the NAME.png that its examples write.
"""

import os
import re
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, python
from manual.examples import Reader, examples_of
from manual.outputs import agree, renewed
from PIL import Image

PAGES = pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
REWRITE = bool(os.environ.get("FRACFRAME_REWRITE"))
MADE_ELSEWHERE = {"explorer.png", "report.png", "work-precision.png"}  # screenshots, a benchmark
WIDEST_FIGURE = 1400


@pytest.fixture
def _desk(monkeypatch, request):
    shutil.copytree(ROOT / "docs/data", "data")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr("fracframe.explorer.launching.Explorer.wait", lambda self: self.close())
    monkeypatch.setattr("webbrowser.open", lambda url: None)
    if not REWRITE:
        request.getfixturevalue("unpainted")


@PAGES
@pytest.mark.usefixtures("_desk")
def test_examples_print_what_they_show(page):
    text, reader, wrong = page.read_text("utf-8"), Reader(page), []
    for example in examples_of(text):
        printed = reader.run(example)
        assert printed or example.shown is None, f"Line {example.line} prints nothing"
        if example.shown is not None and not agree(example.shown, printed, example.within):
            wrong.append((example, printed))
    figures = set(re.findall(r"figures/([\w-]+\.png)", text)) - MADE_ELSEWHERE
    if REWRITE:
        rewrite(page, text, wrong, figures)
    else:
        assert not wrong, "\n".join(f"Line {one.line} printed:\n{out}" for one, out in wrong)
    assert [name for name in figures if not Path(name).exists()] == []


def rewrite(page, text, wrong, figures):
    for example, printed in reversed(wrong):
        start, end = example.span
        text = text[:start] + renewed(example.shown, printed) + text[end:]
    if wrong:
        page.write_text(text, "utf-8", newline="\n")
    for name in figures:
        with Image.open(name) as picture:
            picture.thumbnail((WIDEST_FIGURE, picture.height))
            picture.convert("RGB").quantize().save(ROOT / "docs/figures" / name, optimize=True)


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("peak  293.078\n", "peak 293.081", True),
        ("peak 293.078\n", "peak 293.2", False),
        ("order 0.8\n", "order 0.9", False),
        ("R0 is 2.09\n", "R0 is 2.1", True),
        ("R0 is 2.09\n", "R0 is -2.09", False),
        ("stable\n", "not stable", False),
        ("stable\n", "stable or not", False),
        ("on 2020-03-01\n", "on 2020-03-02", False),
        ("38 steps, error 2.7e-07\n", "41 steps, error 4e-07", True),
        ("38 days\n", "41 days", False),
        ("error 2.7e-07\n", "error 2.7e-05", False),
        ("a\n...\nc\n...\n", "a b c d", True),
        ("a\n...\nc\n", "a b c d", False),
        ("...\nc\n...\nb\n...\n", "a b c d", False),
        ("", "a", False),
    ],
)
def test_outputs_may_differ_only_by_noise(shown, printed, same):
    assert agree(shown, printed) == same
    assert agree(renewed(shown, printed), printed)


@PAGES
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`]*`", "", page.read_text("utf-8"))
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)[)"]', prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert anchor in slugs, link


def test_the_tutorials_data_come_from_their_script():
    shutil.copy(ROOT / "docs/data/simulate.py", ".")
    python("simulate.py")
    name = "simulated-outbreak.csv"
    assert Path(name).read_text() == (ROOT / "docs/data" / name).read_text()
