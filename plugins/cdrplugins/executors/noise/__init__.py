"""Models of noise, and where they come from."""
