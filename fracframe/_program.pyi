import numpy as np
from numpy.typing import ArrayLike, NDArray

OPERATIONS: tuple[str, ...]

class Program:
    def __init__(
        self,
        loops: ArrayLike,
        operands: ArrayLike,
        lists: ArrayLike,
        outputs: ArrayLike,
        numbers: NDArray[np.float64],
        longest: int,
        floor_slack: float,
    ) -> None: ...
    def addresses(self) -> tuple[int, int]: ...

def mittag_leffler(
    alpha: NDArray[np.float64], beta: NDArray[np.float64], z: NDArray[np.float64]
) -> NDArray[np.float64]: ...
