"""The one exception family for bad input."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the field and the mend."""


class StorageError(InputError):
    """A file could not be written, or a stored one is damaged."""


class CeilingError(InputError):
    """No plan was found that keeps every user within `max_distortion`.

    Attributes:
        users: those left above their ceilings, counted from 0.
    """

    def __init__(self, message: str, users: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.users = users


class BudgetError(InputError):
    """A picture does not fit in the bits that it was given."""
