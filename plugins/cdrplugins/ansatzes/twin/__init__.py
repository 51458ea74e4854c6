"""The `twin` ansatz. docs/theory/model.md has its formulas, and says which file computes each."""
