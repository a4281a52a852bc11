"""Running tasks on this machine."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from types import ModuleType

from bidsforge.engine.job import Staged, Task, run_task
from bidsforge.engine.plugins import load_plugins
from bidsforge.findings import Finding, as_finding


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(tasks: Sequence[Task], workers: int) -> Generator[Staged]:
    """Each task's result, in the tasks' order, so that commits do not depend on timing."""
    if min(workers, len(tasks)) <= 1:
        yield from map(run_task, tasks)
        return
    done = 0
    while done < len(tasks):
        with closing(_until_broken(tasks[done:], workers)) as results:
            for result in results:
                done += 1
                yield result
        if done < len(tasks):
            # A worker died, and the pool does not say on which task: try the next one alone.
            alone = list(_until_broken(tasks[done : done + 1], 1))
            yield alone[0] if alone else Staged(failure=worker_died(tasks[done]))
            done += 1


def worker_died(task: Task) -> Finding:
    return Finding.error(
        "job.worker-died",
        "The process that was converting this recording died.",
        "It may have run out of memory: run again with fewer --jobs.",
        task.job.source or str(task.job.recording.name),
    )


def _until_broken(tasks: Sequence[Task], workers: int) -> Generator[Staged]:
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    # Windows cannot wait for more than 61 processes.
    most = 61 if sys.platform == "win32" else workers
    pool = ProcessPoolExecutor(
        min(workers, most, len(tasks)), context, _start_worker, (tasks[0].job.maker.files,)
    )
    others = set(multiprocessing.active_children())
    try:
        with _without_main() if context.get_start_method() == "spawn" else nullcontext():
            futures = [pool.submit(run_task, task) for task in tasks]
        for task, future in zip(tasks, futures, strict=True):
            error = future.exception()
            if isinstance(error, BrokenProcessPool):
                return
            yield (
                Staged(failure=as_finding(error, task.job.source))
                if isinstance(error, Exception)
                else future.result()
            )
    except BrokenProcessPool:
        return
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _without_main() -> Iterator[None]:
    """A spawned worker would first run the caller's script again, of which it needs nothing."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_worker(plugin_files: tuple[Path, ...]) -> None:
    """Ctrl-C is the parent's to handle, and a worker never outlives its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    load_plugins(plugin_files)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        assert parent
        # Forked siblings hold each other's end of the pipe, so the pid is checked as well.
        while parent.is_alive() and (sys.platform == "win32" or os.getppid() == parent.pid):
            parent.join(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
