"""What was asked, and what will be run."""
