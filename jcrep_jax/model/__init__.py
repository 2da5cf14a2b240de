"""The statistics: parameters, one pair's probabilities, and priors."""
