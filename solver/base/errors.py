"""The exceptions that the solver raises on purpose."""


class ModelError(ValueError):
    """Bad input. The message names the cause and the cure; `key` is the file's key or the option at fault."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class BadKeyword(ModelError, TypeError):
    """A keyword argument is unknown or missing. Python itself calls that a TypeError."""


class Unstable(ModelError):
    """The system has no steady state at the load asked for."""


class NoSeries(ModelError):
    """The chain has no power series round load 0 that can be worked out. Other methods may still solve it."""


class DoesNotDrain(NoSeries):
    """At load 0, some states do not lead back to the start."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work."""


class NotStored(LookupError):
    """The model determines the measure, but this solve did not record what it needs."""
