"""Failures whose message is meant for the user."""


class PqnetError(Exception):
    """A failure with a known cause, which the message names."""


class InputError(PqnetError, ValueError):
    """A file, argument or setting is wrong; the user can mend it. Exit status 2."""


class ServiceError(PqnetError):
    """A server, disk or other resource let us down. Exit status 1."""
