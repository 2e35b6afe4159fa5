"""Seeded hostile text, and a cap on what reading it may cost."""

import os
import random
import time
import tracemalloc
from contextlib import contextmanager

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))  # More rounds try more inputs.


def mutations(samples, pieces, count, size):
    """Yields samples with slices cut out, and with pieces put in that repeat up to `size` bytes."""
    for seed in range(count * ROUNDS):
        chance = random.Random(seed)
        data = chance.choice(samples)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data) + 1)
            own = data[at : at + chance.randint(1, 80)] or b" "
            piece = b"".join(chance.choices([*pieces, own, chance.randbytes(1)], k=chance.randint(1, 3)))
            times = chance.choice([0, 1, 1, 30, size // len(piece)])
            data = data[:at] + piece * times + data[at + chance.choice([0, 0, 1, 20]) :]
        yield data


@contextmanager
def time_cap(seconds):
    """Fails if the block uses more of the processor than this. Waiting for a busy machine does not count."""
    start = time.thread_time()
    yield
    assert time.thread_time() - start < seconds


@contextmanager
def memory_cap(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()
