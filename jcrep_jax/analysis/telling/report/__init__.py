"""The report: one offline page, with its figures and its methods paragraph beside it."""
