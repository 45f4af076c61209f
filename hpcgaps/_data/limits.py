"""The longest series that is accepted."""

from hpcgaps._errors import InputError

MAX_SAMPLES = 2**26
"""Per channel, gaps included: 5.3 years at 2.5 s, which is 512 MiB."""


def check_size(samples: int, what: str) -> None:
    """Refuse a series before it is allocated. `what` begins the message."""
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{what}: {samples:,} samples exceed the limit of {MAX_SAMPLES:,} (5.3 years at 2.5 s). "
            "Use a shorter span or a longer sampling interval."
        )
