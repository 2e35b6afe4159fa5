"""Tests wait on conditions."""

import time


def wait_until(condition, seconds=20, what=None):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what or condition}"
        time.sleep(0.03)
    return found
