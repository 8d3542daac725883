"""slow_lasso.py SECONDS lasso FLAGS: the command, with updates that take that long and 1 s to stop after SIGTERM."""

import sys
import time

from distspca.__main__ import main
from distspca.cli import signals
from distspca.lasso.methods.stela import Stela

signals._SECONDS_TO_STOP = 1
direction = Stela.direction


def slowly(method, at):
    print("updating", flush=True)
    time.sleep(float(sys.argv[1]))
    return direction(method, at)


Stela.direction = slowly
sys.exit(main(sys.argv[2:]))
