"""Operators as Volterra equations: their kernels, clocks and weights."""
