"""The one exception family for bad input."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the field and the mend.

    >>> from muascc import Scenario, run_point
    >>> run_point(Scenario(weights=[1, 1, 1]))
    Traceback (most recent call last):
    muascc.errors.InputError: weights has 3 entries...
    """


class StorageError(InputError):
    """A file could not be written, or a stored one is damaged."""


class LostJobError(InputError):
    """A job was cancelled or killed, and left no answer."""

    @classmethod
    def of(cls, cause: object) -> "LostJobError":
        first_lines = " ".join(str(cause).strip().splitlines()[:2])
        return cls(
            f"the launcher failed, as a job was killed or cancelled ({first_lines}); "
            "run the command again, which keeps the finished work"
        )


class CeilingError(InputError):
    """No plan was found that keeps every user within `max_distortion`.

    >>> from muascc import Scenario, run_point
    >>> try:
    ...     run_point(Scenario(solver="global", max_distortion=[0.001, None]))
    ... except CeilingError as error:
    ...     print(error.users)
    (0,)

    Attributes:
        users: those left above their ceilings, counted from 0.
    """

    def __init__(self, message: str, users: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.users = users


class BudgetError(InputError):
    """A picture does not fit in the bits that it was given.

    >>> from muascc import load_codec
    >>> from skimage.data import chelsea
    >>> load_codec().compress(chelsea(), bits=16)
    Traceback (most recent call last):
    muascc.errors.BudgetError: ...
    """
