"""Nodes, messages and their ledger. A protocol written on `Node` runs unchanged on MPI or in one process."""
