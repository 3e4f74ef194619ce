"""The connection to a Dask scheduler."""

from typing import Any


def connect(address: str) -> Any:
    """A Dask client with at least one worker."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("scheduler needs Dask: install rlbp with its `cluster` extra") from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, or leave out the scheduler to compute here."
        ) from None
    try:
        client.wait_for_workers(1, timeout=30)
    except TimeoutError:
        client.close()
        raise ValueError(
            f"the scheduler at {address} has no workers. Start one with `dask worker {address}`."
        ) from None
    return client
