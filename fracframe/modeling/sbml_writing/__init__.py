"""Write a model as SBML."""
