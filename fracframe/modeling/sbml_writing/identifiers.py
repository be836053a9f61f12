"""SBML's ids for our names, which may have Greek letters, primes and indices."""

from __future__ import annotations

import re
import unicodedata

from fracframe.modeling.sbml_format import ID, Names
from fracframe.modeling.structure import Structure
from fracframe.support.spelling import spelled_out


def identifiers(structure: Structure) -> dict[str, str]:
    """For each state, constant and definition. A name that is an id stays."""
    every = (*structure.states, *structure.constants, *structure.definitions)
    names = Names(name for name in every if ID.fullmatch(name))
    return {name: name if ID.fullmatch(name) else names.fresh(as_id(name)) for name in every}


def as_id(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).replace("'", "_prime").replace(" - ", "_minus_")
    spelt = "".join(one if one.isascii() else spelled_out(one) for one in letters)
    stem = re.sub("[^A-Za-z0-9_]+", "_", spelt).strip("_")[:100]
    return stem if ID.fullmatch(stem) else f"x{stem}"
