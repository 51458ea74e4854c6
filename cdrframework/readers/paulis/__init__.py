"""A reader for each format of observable. Each gives a list of `Term`."""
