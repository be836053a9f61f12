"""Many runs: sweeps, ensembles, sensitivity, fits and reproductions of papers."""
