"""`distspca count`: counts the messages of an unchanged mpi4py program.

What runs beside the program imports neither NumPy nor mpi4py before the program does, since it may first set their
options. The rest of distspca is imported only when the program has ended, from `collecting.py` on.
"""
