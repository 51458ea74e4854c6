"""Turns what earlier releases stored into the values of today. Nothing else knows the old formats."""
