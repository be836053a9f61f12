"""Optimal control: the parameters over time that make a cost least."""
