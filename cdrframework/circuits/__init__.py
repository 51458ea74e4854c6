"""A circuit as fixed gates and RZ slots: lowering, the template, rotations, twirling and folding."""
