"""Lets `python -m cdrframework` stand for `cdr`."""

from cdrframework.cli import main

if __name__ == "__main__":
    main()
