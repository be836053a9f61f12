"""The plugin that offers the bundled methods."""

from __future__ import annotations

from fracframe.methods import fixed
from fracframe.methods.base import Method
from fracframe.methods.radau import Radau
from fracframe.running.hookspecs import hookimpl


@hookimpl
def fracframe_methods() -> list[type[Method]]:
    return [
        Radau,
        fixed.Pece,
        fixed.Euler,
        fixed.Trapezoid,
        fixed.ToufikAtangana,
        fixed.AdamsBashforth,
        fixed.AdamsPece,
        fixed.AtanganaSeda,
        fixed.RungeKutta,
        fixed.GrunwaldLetnikov,
        fixed.L1,
        fixed.Picard,
        fixed.EulerMaruyama,
    ]
