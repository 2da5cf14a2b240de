"""The entry points: check the options, pick the engine, run, and turn a status into advice."""
