"""Formulas as trees: parsing, printing, derivatives and compiling."""
