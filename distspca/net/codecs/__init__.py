"""How a field travels in fewer bits.

Decoding uses only integers and correctly rounded arithmetic, so all machines agree on what arrived.
"""
