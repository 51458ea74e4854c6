"""What is behind `Mitigator` and `mitigate_data`. Nothing here is public.

A run is five steps, with a folder each: prepare, choose, measure, learn, correct. `course` takes a call through them.
"""
