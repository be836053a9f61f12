"""The examples of the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, install, may_warn, python

PAGES = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)


@may_warn
@PAGES
def test_examples_run(page, cli, monkeypatch):
    monkeypatch.setattr("fracframe.explorer.launching.Explorer.wait", lambda self: self.close())
    monkeypatch.setattr("webbrowser.open", lambda url: None)
    shutil.copytree(ROOT / "docs/data", "data")
    names = {"__name__": __name__}
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text("utf-8")):
        if language == "python":
            exec(compile(block, page, "exec"), names)
        elif language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                run_command(line, cli)
        elif language != "text":
            name, content = re.fullmatch(r"(?s)# file: (\S+)\n(.*)", block).groups()
            Path(name).write_text(content, "utf-8")


def run_command(line, cli):
    program, *words = shlex.split(line, comments=True)
    if program == "make":  # CI runs `make test` itself
        assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
    elif program == "pip":
        install(words[2], "site")
    elif Path("site").exists():
        python("-m", program, *words, PYTHONPATH="site")
    else:
        assert program == "fracframe"
        cli(shlex.join(words))


@PAGES
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)[)"]', page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], link


def test_the_tutorials_data_come_from_their_script():
    shutil.copy(ROOT / "docs/data/simulate.py", ".")
    python("simulate.py")
    name = "simulated-outbreak.csv"
    assert Path(name).read_text() == (ROOT / "docs/data" / name).read_text()
