"""The stages behind `Mitigator`: design, train, measure, infer. Nothing here is public."""
