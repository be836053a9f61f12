"""The compiled core: every loop over time steps. It is one module, so that calls are inlined."""

include "support.pxi"
include "pattern.pxi"
include "system.pxi"
include "past.pxi"
include "timing.pxi"
include "implicit.pxi"
include "resets.pxi"

# The adaptive method. docs/how-radau-works.md derives it in these names.
include "pieces.pxi"
include "stages.pxi"
include "memory.pxi"
include "tolerance.pxi"
include "domain.pxi"
include "newton.pxi"
include "collocation.pxi"
include "rounding.pxi"
include "control.pxi"
include "recall.pxi"
include "echoes.pxi"
include "breaks.pxi"
include "guards.pxi"
include "switches.pxi"
include "radau.pxi"
include "crossings.pxi"

# Many such runs at once.
include "snapshot.pxi"
include "readout.pxi"
include "batch.pxi"

# The fixed-step methods.
include "watchdog.pxi"
include "history.pxi"
include "nodes.pxi"
include "fixed.pxi"
