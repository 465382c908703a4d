"""Workers and progress bars."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, TypeVar

Progress = bool | Literal["auto"]
Count = Callable[[int], Any]
T = TypeVar("T")

_QUIET_SECONDS = 2.0
_BAR = "{l_bar}{bar}| {n:,} of {total:,} {unit} [{elapsed}<{remaining}]"


def map_tasks(
    function: Callable[[Any], T],
    tasks: Sequence[Any],
    n_jobs: int,
    progress: Progress,
    unit: str,
    sizes: Sequence[int] = (),
) -> Iterator[T]:
    """Yield `function(task)` in the order of the tasks, from joblib's workers if asked.

    A task is one of the `unit`, such as "rows", unless `sizes` says how many each is.
    """
    results: Iterable[T] = map(function, tasks)
    if n_jobs != 1 and len(tasks) > 1:
        import joblib

        # pickle looks for a SciPy ufunc in the first module that holds it. If that is this alias of
        # the user's script, no worker can load it: put the alias last.
        if "__mp_main__" in sys.modules:
            sys.modules["__mp_main__"] = sys.modules.pop("__mp_main__")
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
        results = parallel(joblib.delayed(function)(task) for task in tasks)
    sizes = sizes or [1] * len(tasks)
    with counter(progress, unit, sum(sizes)) as count:
        for result, size in zip(results, sizes, strict=True):
            count(size)
            yield result


def with_progress(items: Iterable[T], progress: Progress, unit: str) -> Iterator[T]:
    """For a loop that may end at any item, and so has no total."""
    with counter(progress, unit) as count:
        for item in items:
            yield item
            count(1)


@contextmanager
def counter(progress: Progress, unit: str, total: int | None = None) -> Iterator[Count]:
    """A function that counts the work done, on a bar that appears if it takes long."""
    if progress is True or (progress == "auto" and _someone_is_watching()):
        from tqdm import tqdm

        form = _BAR if total else "{n:,} {unit} [{elapsed}]"
        bar = tqdm(total=total, leave=False, unit=unit, delay=_QUIET_SECONDS, bar_format=form)
        with bar:
            yield bar.update
    else:
        yield lambda _: None


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
