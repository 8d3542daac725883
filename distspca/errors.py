"""The errors that reach a user as one line, without a traceback."""


class InputError(ValueError):
    """The input or an option is wrong; the message names the cause."""


class RunError(RuntimeError):
    """A run could not be completed, for a reason the message names."""


class ProgramError(RunError):
    """A user's own code has raised an exception. The message is its traceback, which a command prints whole."""
