"""What every reader uses: options, decoding, cells, limits, and the assembly of a Network."""
