"""The built-in plugins. They use only the public names of cdrframework, like anyone else's."""
