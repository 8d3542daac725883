"""What the central processor computes between messages."""
