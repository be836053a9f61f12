from typing import final

from numpy.typing import ArrayLike

from fracframe._core import Compiled
from fracframe.support.validation import Floats, Indices

@final
class Code:
    width: int
    outputs: int
    def __init__(self, compiled: Compiled, constants: Floats) -> None: ...
    def __call__(self, rows: Floats) -> Floats: ...

@final
class Sweep:
    def __init__(
        self, decay: Floats, outflow: Floats, inflow: Floats, local: Floats, group: Indices
    ) -> None: ...
    def march(
        self,
        code: Code,
        rows: Floats,
        first: int,
        start: ArrayLike,
        lift: Floats,
        *,
        backwards: bool,
        jumps: bool,
    ) -> tuple[Floats, int]: ...
    def respond(self, slopes: Floats, changes: Floats, live: Indices) -> None: ...
