"""Rates, prices and waterfilling for transmit covariances. Nothing here sends a message."""
