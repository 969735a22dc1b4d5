"""Why the store can refuse."""


class SetupError(Exception):
    """The installation needs attention. The message says what kind."""


class NotFound(LookupError):
    pass


class Conflict(Exception):
    """The request does not fit the state that things are in."""


class Forbidden(Exception):
    pass


class OverQuota(Exception):
    pass


class DiskFull(Exception):
    """There is no room for more data. What frees some still works."""
