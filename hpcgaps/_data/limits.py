"""The longest series that are accepted."""

from hpcgaps._errors import InputError

MAX_SAMPLES = 2**26
"""Per channel, gaps included: 5.3 years at 2.5 s, which is 512 MiB."""
MAX_STORED_SAMPLES = 2**31
"""In a file that is decimated as it is read: 17 years at 0.25 s."""


def check_size(samples: int, what: str, limit: int = MAX_SAMPLES) -> None:
    """Refuse a series before it is allocated. `what` begins the message."""
    if samples > limit:
        raise InputError(
            f"{what}: {samples:,} samples exceed the limit of {limit:,}. "
            "Use a shorter span or a longer sampling interval."
        )
