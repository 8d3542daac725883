"""counted_commands.py COMMAND...: runs each in this one job, under count_sends.c, and says what MPI was handed."""

import ctypes
import os
import sys

import numpy as np

from distspca.__main__ import main


def handed():
    shim = ctypes.CDLL(os.environ["LD_PRELOAD"])
    return np.array([ctypes.c_longlong.in_dll(shim, name).value for name in ("sent_messages", "sent_bytes")])


for number, command in enumerate(sys.argv[1:]):
    before = handed()
    status = main(command.split())
    messages, size = handed() - before
    os.write(2, f"command {number} ended with {status} and handed {messages} {size}\n".encode())
