"""Nodes, messages and their ledger. A protocol written on `Link` runs unchanged on MPI or in one process."""
