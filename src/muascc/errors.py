"""The one exception family for bad input."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the field and the mend."""


class StorageError(InputError):
    """A file could not be written, or a stored one is damaged."""
