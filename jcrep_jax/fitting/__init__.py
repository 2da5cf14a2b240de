"""Jobs: what model, on what data, by what method, and the host's side of running them."""
