"""Readers of problems, and writers and readers of results and checkpoints."""
