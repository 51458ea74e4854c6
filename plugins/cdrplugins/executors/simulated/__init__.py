"""Executors that simulate a noisy device."""
