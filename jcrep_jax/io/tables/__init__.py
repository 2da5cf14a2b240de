"""From text, workbooks and typed files to tables, and from a table to its layout."""
