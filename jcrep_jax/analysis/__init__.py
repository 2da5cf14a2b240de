"""From a network to an answer, and its report."""
