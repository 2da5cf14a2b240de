"""Formats made for graphs. Each has a `read(text, options, log)` that returns a Draft."""
