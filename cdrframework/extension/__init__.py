"""The five classes to subclass, the values that they exchange, and how plugins are found."""
