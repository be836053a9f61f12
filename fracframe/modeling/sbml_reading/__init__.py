"""Read a model from SBML. What cannot be honoured is refused by name.

A file is screened, extracted into a `Source`, translated into a `Draft`, and described.
"""

from __future__ import annotations

from functools import lru_cache
from pathlib import PurePath
from typing import TYPE_CHECKING

from fracframe.formulas.nodes import TIME, Name
from fracframe.modeling.model import Model
from fracframe.modeling.sbml_format import MAX_FILE_SIZE
from fracframe.modeling.sbml_reading.carried import REMEDY, Carried
from fracframe.modeling.sbml_reading.description import described
from fracframe.modeling.sbml_reading.extraction import RESERVED, Extraction
from fracframe.modeling.sbml_reading.infected import inferred
from fracframe.modeling.sbml_reading.mathml import libsbml
from fracframe.modeling.sbml_reading.records import without_records
from fracframe.modeling.sbml_reading.screening import decoded, screened
from fracframe.modeling.sbml_reading.source import Source
from fracframe.modeling.sbml_reading.translation import translated
from fracframe.support.errors import InputError, listing, warn
from fracframe.support.files import PathLike, read_bytes

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable


def read_sbml(path: PathLike | Traversable) -> Model:
    """The model in an SBML file.

    Args:
        path: The file, of any level and version.

    Returns:
        The model, in which each id of the file means what it means in the file's formulas.
    """
    content = read_bytes(path, MAX_FILE_SIZE)
    libsbml()
    try:
        model, cautions = _model_in(decoded(content), PurePath(str(path)).stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for caution in cautions:
        warn(f"{path}: {caution}")
    return model


@lru_cache(maxsize=8)
def _model_in(text: str, default_name: str) -> tuple[Model, list[str]]:
    text, annotation = screened(text)
    carried = None if annotation is None else Carried(annotation)
    if carried and carried.text == text:
        return carried.model, []
    found = Extraction(text, default_name, carried.known if carried else {})
    if carried and (model := carried.matching(found.source)):
        return model, []
    cautions = [
        f"The id {symbol} is reserved, so that quantity is called {name}."
        for symbol, name in found.symbols.items()
        if symbol in RESERVED
        and (symbol, found.source.assignment_rules.get(name)) != (TIME, Name(TIME))
    ]
    model = _translated_model(found, carried, cautions)
    if carried:
        model = _with_unsaid(model, carried, cautions)
    if not model.infected and (infected := inferred(model)):
        model = model.replace(infected=infected)
    return model, cautions


def _translated_model(found: Extraction, carried: Carried | None, cautions: list[str]) -> Model:
    def model_of(source: Source) -> Model:
        data = described(translated(source, found.names.copy()), source)
        if carried:
            data.get("parameters", {}).update(carried.parameters(source))
        return Model(**data)

    try:
        return model_of(found.source)
    except InputError as error:
        if (reduced := without_records(found.source)) is None:
            raise
        reason = str(error)
    model = model_of(reduced.source)
    cautions.append(
        f"Left out: {listing(reduced.quantities)}. No equation uses what the event "
        f"{listing(reduced.events)} records. {reason}"
    )
    return model


def _with_unsaid(model: Model, carried: Carried, cautions: list[str]) -> Model:
    if carried.model.groups:
        cautions.append(
            "The SBML was edited after fracframe wrote it, so each member of a group is read as a "
            "quantity of its own, such as S_old for S[old]."
        )
    try:
        return model.replace(**carried.unsaid())
    except InputError as error:
        raise InputError(
            "The SBML was edited after fracframe wrote it, and what its annotation adds no longer "
            f"fits. {error} {REMEDY}"
        ) from None
