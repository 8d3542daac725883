"""recorded_commands.py COMMAND...: runs each in this one job, which ends with the status of the last.

Each rank writes the status, output and errors of command N to the file N-RANK.json.
"""

import json
import os
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

from distspca.__main__ import main

for number, command in enumerate(sys.argv[1:]):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as errors:
        status = main(command.split())
    Path(f"{number}-{os.environ['PMI_RANK']}.json").write_text(json.dumps([status, out.getvalue(), errors.getvalue()]))
sys.exit(status)
