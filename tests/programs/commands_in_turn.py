"""commands_in_turn.py COMMAND...: runs each in this one job, command N as soon as the file start-N exists."""

import sys
import time
from pathlib import Path

from distspca.__main__ import main

for number, command in enumerate(sys.argv[1:]):
    while not Path(f"start-{number}").exists():
        time.sleep(0.01)
    status = main(command.split())
sys.exit(status)
