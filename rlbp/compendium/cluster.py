"""The connection to a Dask scheduler."""

import sys
import warnings
from concurrent.futures import Executor, Future
from typing import Any

from ..support import parallel

PATIENCE = 30  # seconds for which a cluster may have no worker


class Cluster(Executor):
    """A Dask cluster whose workers run our version of Python, as `parallel.run` takes it."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client

            client: Any = Client(address, timeout=5, set_as_default=False)
        except (ImportError, OSError, ValueError) as error:
            raise ValueError(
                f"cannot reach a Dask scheduler at {address} ({error}). Install rlbp's `cluster` "
                "extra and run `dask scheduler`, or leave out the scheduler to compute here."
            ) from None
        self.client, self.executor = client, client.get_executor(pure=False)
        self.require_workers()
        for worker in client.get_versions()["workers"].values():
            parallel.require_same_python(sys.version_info, worker["host"]["python"].split("."))

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Future[Any]:
        """Run a task on some worker."""
        return self.executor.submit(function, *arguments, **options)

    def share(self, data: bytes) -> Any:
        """Send data once. As a task, it stays with the scheduler and so outlives any worker."""
        with warnings.catch_warnings(action="ignore"):  # Dask advises against large tasks
            return self.client.submit(bytes, data, pure=False)

    def require_workers(self) -> None:
        """Wait a little for a worker, and raise if none comes."""
        try:
            self.client.wait_for_workers(1, timeout=PATIENCE)
        except Exception as error:  # a lost scheduler shows itself in many ways
            raise ConnectionError(
                "the scheduler has no workers, or has died. Start one with "
                "`dask worker ADDRESS`, and rerun; a sweep keeps the points that it had finished."
            ) from error
