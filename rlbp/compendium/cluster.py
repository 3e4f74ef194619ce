"""The connection to a Dask scheduler."""

import sys
from typing import Any

from ..support import parallel


def connect(address: str) -> Any:
    """Return a Dask client, once the cluster has a worker that runs our version of Python."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("scheduler needs Dask: install rlbp with its `cluster` extra") from None
    try:
        client: Any = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, or leave out the scheduler to compute here."
        ) from None
    try:
        client.wait_for_workers(1, timeout=30)
        for worker in client.get_versions()["workers"].values():
            parallel.require_same_python(sys.version_info, worker["host"]["python"].split("."))
    except ValueError:
        client.close()
        raise
    except TimeoutError:
        client.close()
        raise ValueError(
            f"the scheduler at {address} has no workers. Start one with `dask worker {address}`."
        ) from None
    return client
