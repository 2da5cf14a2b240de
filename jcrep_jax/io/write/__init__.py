"""Networks and tables out to files."""
