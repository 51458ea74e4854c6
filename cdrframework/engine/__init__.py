"""What is behind `Mitigator`. Nothing here is public.

`driver` takes each point through four stages, a folder each: design -> train -> measure -> infer.
"""
