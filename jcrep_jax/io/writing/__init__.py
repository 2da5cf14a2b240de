"""Networks and tables to files."""
