"""Tables that go with a network: rosters, lists of pairs and pair covariates."""
