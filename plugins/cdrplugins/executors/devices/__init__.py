"""Executors that submit jobs to a provider."""
