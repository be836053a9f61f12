"""The bundled models and operators: one package and one entry point each."""
