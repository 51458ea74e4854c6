"""The `twin` ansatz. docs/model.md has its formulas, and says which file computes each."""
