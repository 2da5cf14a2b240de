"""The public functions. Each decides its options, runs inner code, and passes on its advice."""
