"""What the benchmarks' worker processes share."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor


def pool_of(workers):
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(workers, context, _take_a_core if workers > 1 else None, (context.Value("i"),))


def _take_a_core(counter):
    """Workers that each spread over every core only get in each other's way."""
    with counter.get_lock():
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[counter.value % len(cores)]})
        counter.value += 1
