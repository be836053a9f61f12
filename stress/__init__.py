"""Large seeded trials of the product on generated models."""
