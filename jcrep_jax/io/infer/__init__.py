"""The second step, and the only one that guesses: it fills in what the user left of a Layout."""
