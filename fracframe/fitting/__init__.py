"""Fits to data, with their intervals and forecasts."""
