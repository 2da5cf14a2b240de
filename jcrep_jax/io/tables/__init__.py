"""Tables of ties, as text, workbooks or Parquet: edge lists and matrices."""
