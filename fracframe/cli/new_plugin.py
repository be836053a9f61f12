"""fracframe new-plugin"""

from __future__ import annotations

import os
import re
import shlex
import shutil
from pathlib import Path
from string import Template

import click

from fracframe.cli.common import say
from fracframe.running.registry import registry
from fracframe.support.errors import InputError, unknown

_TEMPLATES = Path(__file__).with_name("templates")
_FILES = {
    "model": {
        "src/$package/__init__.py": "model_plugin.txt",
        "src/$package/model.toml": "model.txt",
    },
    "operator": {"src/$package/__init__.py": "operator_plugin.txt"},
}
_SHARED = {"pyproject.toml": "pyproject.txt", "tests/test_$package.py": "test.txt"}


@click.command("new-plugin")
@click.argument("name")
@click.option("--kind", default="model", help="model (the default) or operator.")
def new_plugin(name: str, kind: str) -> None:
    """Start a distribution that adds a model or an operator, in the new folder NAME."""
    if kind not in _FILES:
        raise InputError(unknown("kind", kind, _FILES))
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or len(name) > 60:
        raise InputError(
            f"{name!r} cannot name a plugin. Use up to 60 letters, digits and single hyphens, "
            "starting with a letter."
        )
    if name.lower() == "plugins":
        raise InputError("A package of that name holds the bundled plugins. Choose another name.")
    if name in registry().offers[kind]:
        raise InputError(f"The {kind} {name!r} already exists. Choose another name.")
    target = Path(name)
    if os.path.lexists(target):
        raise InputError(f"{target} already exists. Choose another name, or move it away.")
    words = re.split("[-_]", name)
    fields = {
        "name": name,
        "kind": kind,
        "package": "fracframe_" + "_".join(words).lower(),
        "title": "".join(word.title() for word in words) + "Operator",
    }
    draft = Path(f".{name}.{os.getpid()}.part")
    try:
        for path, source in (_SHARED | _FILES[kind]).items():
            file = draft / Template(path).substitute(fields)
            file.parent.mkdir(parents=True, exist_ok=True)
            text = Template((_TEMPLATES / source).read_text("utf-8")).substitute(fields)
            file.write_text(text, "utf-8")
        draft.rename(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    folder = shlex.quote(f"./{name}")
    say(f"wrote {target}. Next:\n  pip install -e {folder} pytest\n  pytest {folder}")
