"""The public functions. Each settles its options, runs inner code, and passes on its advice."""
