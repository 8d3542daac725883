"""A module for each file format. `contents.read_contents` gives any of them as named variables."""
