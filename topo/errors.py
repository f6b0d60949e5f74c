"""The errors that reach a user as a message, never as a traceback."""


class AnyTrafficError(Exception):
    """A run or a check failed. The command line exits with status 1."""


class InputError(AnyTrafficError, ValueError):
    """The user's input is at fault. The command line exits with status 2."""
