"""The garbage collector in processes of our own. Start-up needs this, and none of the pools."""

import gc


def collect_garbage_rarely() -> None:
    """Fits make many objects and little garbage. Seeking it is a tenth of a small fit's time."""
    gc.set_threshold(100_000)
