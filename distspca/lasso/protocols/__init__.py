"""Who sends what: for each protocol its messages, and a function for each role."""
