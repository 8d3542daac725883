"""forked_command.py lasso FLAGS: for each line of input, runs the command in a new process.

It prints that process's id, and later its exit status. A fork spares each of them the imports.
"""

import os
import sys

import distspca.lasso.__main__  # noqa: F401
from distspca.__main__ import main

for _ in sys.stdin:
    if (child := os.fork()) == 0:
        os._exit(main(sys.argv[1:]))
    print(child, flush=True)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
