"""Count the SBML files that are right, refused and wrong: python -m stress.sbml FOLDER [CASE...]

FOLDER has suite/, with cases of the SBML Test Suite and an index.csv of their classes and files,
and biomodels/, with a CSV of libroadrunner's curves beside each model.
"""

from __future__ import annotations

import csv
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fracframe as ff

TOLERANCE = 1e-5  # for a published model, of each curve's largest value


def columns(path: Path) -> dict[str, np.ndarray]:
    heads, *rows = (row for row in csv.reader(path.read_text().splitlines()) if row)
    return dict(zip((head.strip() for head in heads), np.array(rows, dtype=float).T, strict=True))


def solved(path: Path, times: np.ndarray, atol: float) -> ff.Solution:
    return ff.run(path, t_end=times[-1], t_eval=times, rtol=1e-9, atol=atol)


def suite_error(path: Path) -> float:
    """The largest error, as a share of what the case's own settings allow."""
    import libsbml

    case = path.name.partition("-")[0]
    lines = path.with_name(f"{case}-settings.txt").read_text().splitlines()
    settings = {key: text.strip() for key, _, text in (line.partition(":") for line in lines)}
    (_, times), *expected = columns(path.with_name(f"{case}-results.csv")).items()
    absolute, relative = float(settings["absolute"]), float(settings["relative"])
    solution = solved(path, times, min(1e-4 * absolute, 1e-12))
    document, worst = libsbml.readSBML(str(path)), 0.0
    for name, wanted in expected:
        found = solution[name]
        if species := document.getModel().getSpecies(name):
            place = document.getModel().getCompartment(species.getCompartment())
            point = place.getSpatialDimensionsAsDouble() == 0 and not place.isSetSize()
            is_amount = species.getHasOnlySubstanceUnits() or point
            if is_amount != (name in settings["amount"].replace(",", " ").split()):
                found = found * solution[place.getId()] ** (-1 if is_amount else 1)
        differs = (found != wanted) & ~(np.isnan(found) & np.isnan(wanted))
        errors = np.abs(found[differs] - wanted[differs])
        shares = errors / (absolute + relative * np.abs(wanted[differs]))
        worst = max(worst, np.nan_to_num(shares, nan=np.inf).max(initial=0))
    return worst


def published_error(path: Path) -> float:
    """The largest error, as a share of TOLERANCE."""
    (_, times), *expected = columns(path.with_suffix(".csv")).items()
    solution = solved(path, times, 1e-14)
    errors = (
        np.abs(solution[name.strip("[]")] - wanted).max() / (np.abs(wanted).max() or 1)
        for name, wanted in expected
    )
    return max(np.nan_to_num(error, nan=np.inf) for error in errors) / TOLERANCE


def cases(folder: Path) -> Iterator[tuple[str, str, Callable[[], float]]]:
    for path in sorted(folder.glob("biomodels/*.xml")):
        yield "biomodels", path.stem, partial(published_error, path)
    for row in csv.DictReader((folder / "suite/index.csv").read_text().splitlines()):
        yield row["class"], row["case"], partial(suite_error, folder / "suite" / row["file"])


def main(folder: str, *chosen: str) -> int:
    warnings.simplefilter("ignore", ff.FracframeWarning)
    counts, worst = Counter[tuple[str, str]](), Counter[str]()
    for kind, name, error_of in cases(Path(folder)):
        if chosen and name not in chosen and kind not in chosen:
            continue
        try:
            error = error_of()
        except ff.FracframeError as refusal:
            verdict, detail = "refused", str(refusal).rpartition(".xml: ")[2][:160]
        else:
            verdict, detail = "right" if error <= 1 else "wrong", f"{error:.3g} of the tolerance"
            worst[kind] = max(worst[kind], error)
        counts[kind, verdict] += 1
        if verdict != "right":
            print(f"{name} ({kind}) is {verdict}: {detail}")
    for kind in dict.fromkeys(kind for kind, _ in counts):
        tally = ", ".join(f"{counts[kind, one]} {one}" for one in ("right", "refused", "wrong"))
        print(f"{kind}: {tally}; the largest error is {worst[kind]:.2g} of the tolerance")
    return int(any(verdict == "wrong" for _, verdict in counts))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
