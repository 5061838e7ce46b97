"""Runs a study's trials on all cores. The results depend on the seed, not on the core count."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import lru_cache
from itertools import islice, product
from multiprocessing.connection import Connection, wait
from typing import Any

import numpy as np

from ..model.scores import Score
from .drives import DriveTrials
from .scoring import Outcome, rms, score
from .trials import Case, Contender, Trials

Result = tuple[np.ndarray, list[Outcome | str]]
"""One trial's result: each source's Cramer-Rao bound, and each method's outcome or refusal."""
_run_in_worker: Callable[[int, int], Result]


def run_study(
    cases: Sequence[Case],
    contenders: Sequence[Contender],
    trials: int,
    seed: int = 0,
    jobs: int = 0,
    advance: Callable[[], Any] = lambda: None,
) -> Generator[list[Score], None, None]:
    """Yields each case's scores. All cases and contenders get the same random draws.

    `jobs` is the number of processes; 0 takes every core. `advance` is called after each trial.
    """

    # Only one case is cached, since each holds its estimators' large steering tables.
    @lru_cache(maxsize=1)
    def trials_of(case: int) -> Trials | DriveTrials:
        return (DriveTrials if cases[case].scenario.moves else Trials)(
            cases[case], contenders, seed
        )

    tasks = list(product(range(len(cases)), range(trials)))
    jobs = min(jobs or len(os.sched_getaffinity(0)), len(tasks))
    with closing(
        _run_tasks(lambda case, trial: trials_of(case).run(trial), tasks, jobs)
    ) as results:
        for _ in cases:
            done = []
            for result in islice(results, trials):
                done.append(result)
                advance()
            yield _scores(contenders, done)


def _scores(contenders: Sequence[Contender], results: list[Result]) -> list[Score]:
    bounds = np.array([bound for bound, _ in results])
    scores = []
    for number, contender in enumerate(contenders):
        outcomes: list[Any] = [each[number] for _, each in results]
        # Scoring only the trials that a method accepts would flatter it.
        if refusal := next((each for each in outcomes if isinstance(each, str)), None):
            scores.append(
                Score(method=contender.label, trials=0, bound=rms(bounds), refused=refusal)
            )
        else:
            scores.append(score(contender.label, outcomes, bounds))
    return scores


def _run_tasks(
    run: Callable[[int, int], Result], tasks: list[tuple[int, int]], jobs: int
) -> Generator[Result, None, None]:
    if jobs == 1:
        yield from (run(*task) for task in tasks)
        return
    # Forked workers inherit `run` with its scenarios, and need not import anything again.
    context = multiprocessing.get_context("fork")
    cancelled, cancel = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (run, cancelled))
    with cancelled, cancel, pool:
        try:
            pending = deque(pool.submit(_run_task, task) for task in tasks)
            while pending:
                yield pending.popleft().result()
        finally:
            # A trial may take a minute, so those under way are not waited for.
            cancel.send_bytes(b"stop")


def _start_worker(run: Callable[[int, int], Result], cancelled: Connection) -> None:
    global _run_in_worker
    _run_in_worker = run
    # Ctrl-C is the parent's to handle, and a killed parent must leave no workers behind.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_unwanted, args=(cancelled,), daemon=True).start()


def _exit_when_unwanted(cancelled: Connection) -> None:
    """Ends this worker once the parent writes to `cancelled`, or dies."""
    if parent := multiprocessing.parent_process():
        wait([cancelled, parent.sentinel])
        os._exit(1)


def _run_task(task: tuple[int, int]) -> Result:
    return _run_in_worker(*task)
