"""Compiled code that several plugins share, and what feeds it."""
