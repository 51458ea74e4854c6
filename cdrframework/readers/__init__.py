"""Reads circuits and observables from files as people have them."""
