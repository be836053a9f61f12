"""The model language: formulas, models, their files and their compilation."""
