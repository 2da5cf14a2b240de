"""Every measured figure in the docs. Run `python -m experiments --help`."""
