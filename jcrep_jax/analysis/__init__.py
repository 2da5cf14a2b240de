"""From a network to an answer: `planning`, `running`, `judging` and `telling`, in that order."""
