"""The lasso command, reporting which of the input files each rank opens."""

import os
import sys

from distspca.__main__ import main


def watch(event, arguments):
    if event == "open" and str(arguments[0]) in sys.argv and "." in str(arguments[0]):
        os.write(2, f"rank {os.environ['PMI_RANK']} opens {arguments[0]}\n".encode())


sys.addaudithook(watch)
sys.exit(main(["lasso", *sys.argv[1:]]))
