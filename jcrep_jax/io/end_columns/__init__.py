"""Which columns hold the senders and the receivers, judged from their values and names."""
