"""Checking that a run can be sent to an executor's workers."""

from __future__ import annotations

import pickle
from concurrent import futures
from typing import Any

from .run import Run


def as_executor(executor: Any, run: Run) -> Any:
    """An executor or Dask client as a ``concurrent.futures`` executor that can run this run."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}."
        )
    if isinstance(executor, futures.ProcessPoolExecutor):
        remedy = "Define its functions at the top of a module instead of as lambdas"
        _check_pickling(pickle, run, "A process pool", remedy)
    elif type(executor).__module__.startswith("distributed."):
        import cloudpickle

        remedy = "Keep locks, open files and connections out of its functions and its device"
        _check_pickling(cloudpickle, run, "Dask", remedy)
    return executor


def _check_pickling(pickler: Any, run: Run, carrier: str, remedy: str) -> None:
    try:
        pickler.loads(pickler.dumps(run))
    except Exception as error:
        raise ValueError(
            f"{carrier} cannot carry this run ({error}). {remedy}, or use threads."
        ) from error
