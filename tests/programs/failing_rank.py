"""The lasso command, with a fault planted in one rank's product. With `busy`, another rank is deep in a computation."""

import os
import sys
import time

from distspca.__main__ import main
from distspca.lasso.model.blocks import Block

rank, multiply = int(os.environ["PMI_RANK"]), Block.apply


def faulty(self, x):
    if rank == 1:
        raise OSError("planted fault")
    if sys.argv[1] == "busy":
        time.sleep(1000)
    return multiply(self, x)


Block.apply = faulty
sys.exit(main(["lasso", "--rows", "20", "--cols", "40", "--quiet"]))
