"""Tables with a row and a column per node."""
