"""What papers derive by hand: checks, R0, equilibria, stability, and their theorems."""
