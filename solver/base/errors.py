"""The exceptions that the solver raises on purpose."""


class ModelError(ValueError):
    """The error for bad input: an invalid model, measure or argument, or a load at which the system is unstable.

    Parameters
    ----------
    message : str
        Names the cause and the cure.
    key : str, optional
        The key of the model, or the argument, that is at fault. It is kept as the attribute `key`.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> try:
    ...     psa.Queue(arrival_rate=1, service_rate=2, servers=0)
    ... except psa.ModelError as error:
    ...     print(error.key)
    servers
    """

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
