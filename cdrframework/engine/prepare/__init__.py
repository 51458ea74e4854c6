"""First step: each circuit is compiled once, and its terms are sorted into settings."""
