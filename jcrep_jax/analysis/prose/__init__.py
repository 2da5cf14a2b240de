"""The claims in words: the answer, the methods paragraph and the command that repeats it."""
