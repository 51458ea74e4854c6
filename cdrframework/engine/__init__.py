"""What is behind `Mitigator`. Nothing here is public.

`course` takes a call's points through six stages, a folder each: design, share, train, measure, infer, decide.
"""
