"""The route for a device with no connection: circuits go out as files, and counts come back as files."""
