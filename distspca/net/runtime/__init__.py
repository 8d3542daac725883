"""Runs a protocol's nodes in one process or on MPI ranks, and takes the snapshots for checkpoints."""
