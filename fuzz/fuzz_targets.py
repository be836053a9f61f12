"""What must hold of each reader, whatever bytes it is given. Hypothesis and atheris both use it.

A reader may refuse its input with a FracframeError. What it accepts must then be usable.
"""

import io
import pickle
import tomllib
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fracframe as ff
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.parser import parse, parse_condition
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import bind, structure_of

ROOT = Path(__file__).parents[1]
VALUES = {"t": 1.5, "S": 0.9, "I": 0.1, "beta": 0.3, "\u03b3": 2.0, "vartheta_1": -1.0}
FORMULAS = [
    "beta*S*I/(S + I) - gamma*I^2",
    "where(t < 30 and not S >= 1 or 0 < I <= 2, min(1, 2, t), -1.5e-3)",
    "mod(t, 7) + sign(S)*abs[I] + floor{t}**-2 - ceil(pi)",
    "diff(log10(1 + t)*exp(-t)/sqrt(t) + pow(t, t) + erf(t) + arctan(t) + max(t, 1))",
    "\u03b2\u00d7S\u00b2 \u2212 2\u00d710\u22123\u00b7\u03d1\u2081 + \u00bd",
    "mittag_leffler(0.8, -t^0.8) + mittag_leffler(S, I, 3*t)",
    "I > 100 | S \u2264 2",
]
GROUPED = """\
infected = ["I"]
order = "q"
[groups]
age = ["0-4", "j", "75+"]
patch = 2
[states]
"S[age, patch]" = "N[age]/2"
"I[age]" = [1, 2, "q"]
[parameters]
"N[age]" = { 0-4 = 3, j = 4, "75+" = 5 }
"C[i in age, j in age]" = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
"C[75+, age]" = 2
q = 0.9
[flows]
"S[age, k] -> I[age]" = "S[age, k]*sum(C[age, j]*I[j](t - q)/N[j] for j in age)"
"I[age] -> I[age + 1]" = "I[age]"
[[transfers]]
time = "N[age]"
flow = "I[age] -> S[age, 1]"
amount = "I[age]/I"
"""
INDEXED = [
    "sum(C[age, j]*I[j]/N[j] - q for j in age)/sum(N) + S/I",
    'sum(S[k, p]*C[k - 1, age] for k in age if k > "0-4" and k != age for p in patch)',
    "I[75+](t - N[age]) + I(t - 1) + sum(I[age](t) for age in age, i in patch if i == 2)",
]
MATRICES = [
    b"from,0-4,j,75+\n0-4,1,2,3\nj,4,5.5,6\n75+,7,8,9\nTotal,1,1,1\n",
    b"Title\r\nage;people\r\n75+;1,5\r\nj;2\r\n0-4;3\r\n",
    b"1 2 3\n4 5 6\n7 8 9\n",
    "".join(f"{a},{b},1\n" for a in ("j", "0-4", "75+") for b in ("j", "0-4", "75+")).encode(),
]
TABLES = [
    b"t,cases\n0,1\n1,3\n2,\n3,NA\n",
    b"Cases by day\r\n\r\ndate;cases;note\r\n13.03.2020;1,5;a\r\n14.03.2020;1.234,5;b\r\n",
    "date\tcases\n2020-03-01T12:00\t4\n2020-03-02T12:00\t1 200\n".encode("utf-16"),
    b'\xef\xbb\xbfdate,cases\n"Mar 1, 2020","1,200"\n"Mar 8, 2020",<5\nTotal,1200\n',
    b"year,week,cases\n2020,52,7\n2020,53,9\n2021,1,X\n",
    b"week,cases\n2020-W01,7\n2020-W02,9%\n",
    b"sep=;\nmonth;cases\n2020-01;3\n2020-02;4\n",
    b"state,3/13/20,3/14/20\ncases,1,2\n",
]


def formula(content: bytes, folder: Path) -> None:
    text = content.decode(errors="replace")
    with suppress(ff.FracframeError):
        evaluate(parse_condition(text, VALUES), VALUES)
    tree = parse(text, VALUES, derivatives=True)
    evaluate(tree, VALUES)
    printed = as_text(tree)
    try:
        parse(printed, VALUES)
    except ff.InputError as error:  # written out, a formula may grow past a limit
        assert "limit" in str(error), f"{printed} does not read back: {error}"


def model(content: bytes, folder: Path) -> None:
    (path := folder / "model.toml").write_bytes(content)
    found = ff.get_model(path)
    assert ff.Model(**found.to_dict()) == found == pickle.loads(pickle.dumps(found))
    ff.latex(found).encode()


def table(content: bytes, folder: Path) -> None:
    if content.startswith(b"["):
        (path := folder / "table.xlsx").write_bytes(_edited(content, _workbooks()))
    else:
        (path := folder / "table.csv").write_bytes(content)
    frame = ff.read_data(path, "cases")
    assert np.isfinite(frame.index).all()
    assert not np.isinf(frame["cases"]).any()


def archive(content: bytes, folder: Path) -> None:
    (path := folder / "solution.npz").write_bytes(_edited(content, _solutions()))
    solution = ff.load_solution(path)
    try:
        repr(solution), solution.summary(), solution.to_pandas()
        solution[" + ".join(solution.model.parameters) or "t"] if solution.model else None
    except ff.FracframeError as error:
        raise AssertionError(f"This should have been refused as it loaded: {error}") from error


@cache
def _grouped() -> ff.Model:
    return ff.Model(**tomllib.loads(GROUPED))


def indexed(content: bytes, folder: Path) -> None:
    """A formula over groups has one value, however it is reached."""
    text, structure = content.decode(errors="replace"), structure_of(_grouped())
    with suppress(ff.FracframeError):
        parse(text, structure.names)
    found = _grouped().replace(definitions={"x[age]": text})
    own = structure_of(found)
    values = {**found.parameters, **found.states, "t": 1.5}
    for name in own.families["x"].members:
        tree = own.definitions[name]
        try:
            again = parse(as_text(tree), own.names)
        except ff.InputError as error:
            assert "limit" in str(error), f"{as_text(tree)} does not read back: {error}"
            return
        first, second = (own.evaluate(one, values) for one in (tree, again))
        sound = abs(first) < 1e6 and "0" not in text  # rounding and overflow may part the rest
        assert not sound or np.isclose(first, second), f"{as_text(tree)} changes its value"


def matrix(content: bytes, folder: Path) -> None:
    (path := folder / "matrix.csv").write_bytes(content)
    with suppress(ff.FracframeError):
        bind(_grouped(), {"N": path})
    bind(_grouped(), {"C": path})


def _members(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as whole:
        return {name: whole.read(name) for name in whole.namelist()}


@cache
def _solutions() -> list[dict[str, bytes]]:
    """The release's, which have no checksum that would turn every edit away."""
    samples = _members((ROOT / "tests/release/samples.zip").read_bytes())
    found = [_members(samples[name]) for name in sorted(samples) if name.endswith(".saved")]
    for members in found:
        members["header"] = np.load(io.BytesIO(members.pop("header.npy"))).tobytes()
    return found


@cache
def _workbooks() -> list[dict[str, bytes]]:
    import datetime

    import openpyxl

    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [("date", "cases"), *((datetime.date(2020, 3, day), day) for day in (1, 2, 3))]:
        book.active.append(row)
    book.save(stream)
    return [{k: v for k, v in _members(stream.getvalue()).items() if "theme" not in k}]


def _edited(content: bytes, samples: list[dict[str, bytes]]) -> bytes:
    """A zip file. "[N member]" and a line end put what follows into sample N as that member.

    Changing a zip file's own bytes would seldom get past its checksums.
    """
    label, _, body = content.partition(b"]\n")
    number, _, name = label.decode("latin-1").removeprefix("[").partition(" ")
    if number not in map(str, range(len(samples))) or name not in samples[int(number)]:
        return content
    members, stream = samples[int(number)] | {name: body}, io.BytesIO()
    if "header" in members:
        np.save(header := io.BytesIO(), np.frombuffer(members.pop("header"), np.uint8))
        members["header.npy"] = header.getvalue()
    with zipfile.ZipFile(stream, "w") as whole:
        for member, data in members.items():
            whole.writestr(member, data)
    return stream.getvalue()


def _edits(samples: list[dict[str, bytes]]) -> Iterator[bytes]:
    for number, members in enumerate(samples):
        edits = [f"[{number} {name}]\n".encode() + body for name, body in members.items()]
        yield from edits
    yield _edited(edits[0], samples)


def _model_files() -> list[bytes]:
    paths = [ROOT / "tests/samples/format-1/model.toml", *sorted(ROOT.glob("plugins/s*/*.toml"))]
    pasted = (
        "states = {S = 1}\n[parameters]\n\u03b2 = \u22121\n[flows]\n'S ->' = \u201c\u03b2\u201d"
    )
    texts = [pasted.encode(), pasted.encode("utf-16"), GROUPED.encode()]
    return [*(path.read_bytes() for path in paths), *texts]


class Target(NamedTuple):
    read: Callable[[bytes, Path], None]
    seeds: Callable[[], list[bytes]]

    def survives(self, content: bytes, folder: Path) -> bool:
        """Whether the input was accepted. Any other error than ours is raised."""
        with suppress(ff.FracframeError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.read(content, folder)
            return True
        return False


TARGETS = {
    "formula": Target(formula, lambda: [text.encode() for text in FORMULAS]),
    "indexed": Target(indexed, lambda: [text.encode() for text in INDEXED]),
    "matrix": Target(matrix, lambda: MATRICES),
    "model": Target(model, _model_files),
    "table": Target(table, lambda: [*TABLES, *_edits(_workbooks())]),
    "archive": Target(archive, lambda: list(_edits(_solutions()))),
}
