"""Defines `Unavailable`, the only name in this package that an oracle's own code may need."""


class Unavailable(Exception):
    """The oracle cannot work just now. The attempt costs nothing, and is made again later.

    `retry_after` is the number of seconds to wait, if the oracle knows it.
    """

    def __init__(self, message: str = "", retry_after: float | None = None) -> None:
        super().__init__(message)
        self.retry_after = retry_after
