"""Timing on a noisy machine."""

import time

import torch


def seconds(job, device="cpu"):
    """Wall time, with all work on the device finished."""
    wait = torch.cuda.synchronize if torch.device(device).type == "cuda" else lambda device: None
    wait(device)
    begun = time.perf_counter()
    job()
    wait(device)
    return time.perf_counter() - begun


def fastest(jobs, rounds, device="cpu", patience=10.0):
    """Each job's best time. They take turns, so that drift hits all alike; one that has used
    ``patience`` seconds is not run again."""
    times = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            if sum(times[name]) < patience:
                times[name].append(seconds(job, device))
    return {name: min(spent) for name, spent in times.items()}
