"""Methods: how to step. They set up weights and tolerances; the loops are in the core."""
