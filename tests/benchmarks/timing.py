"""Timing several things in turns, so that a drift in the machine's pace leaves their ratios."""

import time

import numpy as np

from stratapam.kernels import workers

clock = time.perf_counter


def use_processor_time():
    """Work on one thread and count only its time, for a machine that is busy with other things."""
    global clock
    clock, workers.threads = time.thread_time, lambda: 1


def medians(*tasks, rounds=3, seconds=0.4):
    """Return each task's median seconds. In a round it repeats for `seconds`, and at least once."""
    return np.median([[_median(task, seconds) for task in tasks] for _ in range(rounds)], axis=0)


def _median(task, seconds):
    times = []
    while sum(times) <= seconds:
        start = clock()
        task()
        times.append(clock() - start)
    return np.median(times)
