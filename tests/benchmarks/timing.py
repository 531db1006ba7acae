"""Processor time and memory, as every benchmark measures them."""

import time
import tracemalloc


def seconds(function, *arguments, repeats=3):
    """Return the least processor time of a few calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(function, *arguments):
    """Return the most memory that a call holds at once."""
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
