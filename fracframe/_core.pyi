from collections.abc import Callable, Sequence
from threading import Event
from typing import final

from numpy.typing import ArrayLike

from fracframe.support.validation import Floats, Indices

INSTRUCTIONS: str

@final
class Pattern:
    rows: Indices
    columns: Indices
    slots: Indices
    slot_count: int
    colours: int
    def __init__(
        self,
        rows: Indices,
        columns: Indices,
        slots: Indices,
        colour_of: Indices,
        order: Indices,
        starts: Indices,
        diagonal: Indices,
        filled_columns: Indices,
    ) -> None: ...

@final
class Compiled:
    address: int
    data: int
    inputs: int
    outputs: int
    def __init__(
        self, address: int, data: int, inputs: int, outputs: int, owner: object
    ) -> None: ...

class Function:
    size: int
    outputs: int
    error: BaseException | None
    def __init__(self, size: int) -> None: ...
    def __call__(self, t: float, y: Floats) -> Floats: ...

@final
class Constant(Function):
    def __init__(self, values: Floats) -> None: ...

@final
class Formulas(Function):
    def __init__(self, code: Compiled, size: int, constants: Floats) -> None: ...

@final
class PythonFunction(Function):
    def __init__(
        self,
        function: Callable[..., object],
        args: tuple[object, ...],
        size: int,
        outputs: int,
        convert: Callable[..., Floats],
        delays: int = 0,
    ) -> None: ...

@final
class NativeFunction(Function):
    def __init__(
        self, address: int, data: int, checked: bool, size: int, outputs: int, owner: object
    ) -> None: ...
    def claim(self, error: BaseException | None) -> bool: ...

def open_capsule(capsule: object) -> tuple[int, int, str]: ...

@final
class System:
    f: Function
    pattern: Pattern
    size: int
    evaluations: int
    def __init__(
        self,
        f: Function,
        pattern: Pattern | None = None,
        directional: Formulas | None = None,
        matrix: Function | None = None,
    ) -> None: ...
    def entries_at(self, t: float, y: Floats) -> Floats: ...

class Past(Function):
    def serve(self, system: System, resets: Resets | None, other: Function | None) -> None: ...
    def origins(self) -> Floats: ...

@final
class Recall(Past):
    def __init__(self, delays: object, y0: Floats, start: float, close: float) -> None: ...

@final
class Nodes(Past):
    def __init__(
        self, delays: object, y0: Floats, start: float, close: float, room: int, curved: bool
    ) -> None: ...

@final
class Timing:
    def __init__(
        self,
        code: Compiled | None,
        inputs: Sequence[float],
        plain_clock: bool,
        plain_weight: bool,
        unit: float,
        span: float,
    ) -> None: ...
    def clock(self, elapsed: ArrayLike) -> Floats: ...
    def slope(self, elapsed: ArrayLike) -> Floats: ...
    def weight(self, elapsed: ArrayLike) -> Floats: ...
    def elapsed(self, clock: ArrayLike) -> Floats: ...

def interpolate(table: Floats, nodes: Floats, clock: Floats) -> Floats: ...

@final
class Tableau:
    def __init__(
        self, nodes: Floats, eigenvalues: Floats, forward: Floats, backward: Floats, defect: Floats
    ) -> None: ...

@final
class Resets:
    def __init__(
        self,
        margins: Function,
        amounts: Function,
        sources: Indices,
        targets: Indices,
        batches: Indices | None = None,
    ) -> None: ...

@final
class Tolerance:
    went_negative: bool
    underflowed: bool
    rebound: float
    def __init__(self, rtol: float, atol: Floats, traced: Floats, y0: Floats) -> None: ...
    def sunk(self) -> list[int]: ...

@final
class Collocation:
    def __init__(
        self,
        system: System,
        tableau: Tableau,
        groups: Sequence[object],
        y0: Floats,
        slopes: Floats,
        tolerance: Tolerance,
        states: int,
        room: int = 0,
    ) -> None: ...

@final
class Radau:
    rejected: int
    switched: int
    reached: float
    ripple: float
    ripple_clock: float
    def __init__(
        self,
        step: Collocation,
        plan: object,
        guards: Function | None = None,
        edges: int = 0,
        resets: Resets | None = None,
    ) -> None: ...
    def run(self) -> str: ...
    def flips(self) -> int: ...
    def has_tie(self) -> bool: ...
    def results(self) -> tuple[Floats, Floats, Floats]: ...

def power_exponentials(
    order: float, shortest: float, longest: float, tolerance: float
) -> tuple[Floats, Floats, float]: ...
def terms_needed(forms: Sequence[object], longest: float, tolerance: float) -> int: ...

@final
class Readout:
    def __init__(self, run: Radau, states: Indices, formulas: Formulas | None) -> None: ...

@final
class Batch:
    def __init__(
        self,
        run: Radau,
        readout: Readout,
        forms: Sequence[object],
        tolerance: float,
        places: Indices,
        alarms: tuple[float, int, float],
    ) -> None: ...
    def solve(
        self,
        constants: Floats,
        y0: Floats,
        forms: Indices,
        clocks: Floats,
        bounds: Indices,
        peaked: Indices,
    ) -> tuple[Floats, Floats, Indices]: ...

def serve(abandoned: Event) -> None: ...
def stop_if_abandoned() -> None: ...
def run_together(solvers: list[Radau]) -> None: ...

@final
class Stepper:
    steps: int
    went_negative: bool
    def __init__(
        self,
        system: System,
        groups: Sequence[object],
        y0: Floats,
        ramp: Floats,
        rules: object,
        channels: tuple[Function, Indices, Indices] | None = None,
        resets: Resets | None = None,
    ) -> None: ...
    def state(self) -> Floats: ...
    def sound_steps(self) -> int: ...
    def swells(self) -> bool: ...
    def begin(self, t: float, gains: Floats, guide: Floats | None = None) -> str: ...
    def cross(self, t: float, shift: Floats) -> str: ...
    def advance(
        self,
        times: Floats,
        gains: Floats,
        near: Floats,
        corrections: int,
        out: Floats,
        guide: Floats | None = None,
        normals: Floats | None = None,
        amplitudes: Floats | None = None,
    ) -> str: ...
