"""Errors that reach the user as one line and an exit status."""


class ProbeError(Exception):
    """A failure while running."""

    exit_status = 1


class InputError(ProbeError):
    """Bad usage, a bad config, or a file that is not what it should be."""

    exit_status = 2
