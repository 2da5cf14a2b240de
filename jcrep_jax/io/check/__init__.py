"""The last step: doubts about what was read. They change nothing, and name the way out."""
