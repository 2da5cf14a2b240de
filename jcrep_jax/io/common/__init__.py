"""What every reader uses: options, decoding, cells, limits, and the Draft that it returns."""
