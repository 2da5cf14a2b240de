"""Binary files that hold one table or several, each read through its own library."""
