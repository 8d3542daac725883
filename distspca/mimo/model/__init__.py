"""Cells, users and channels: given, read from arrays, or drawn at random."""
