"""A real Dask scheduler and its workers, on loopback, for tests and benchmarks."""

import json
import subprocess
import sys
from contextlib import ExitStack

from tests.run.batch.processes import PATIENCE_S, started, wait_until

_LOOPBACK = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"


class DaskCluster(ExitStack):
    """Its processes work in `folder`, and end with it."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self.workers = folder, []

    def __enter__(self):
        file = self._folder / "scheduler.json"
        with ExitStack() as failing:
            failing.push(self)
            self.scheduler = self._start("scheduler", "--port=0", f"--scheduler-file={file}")
            wait_until(lambda: file.exists() and file.read_text().endswith("}"), self.scheduler)
            failing.pop_all()
        self.address = json.loads(file.read_text())["address"]
        return self

    def add_workers(self, count):
        from distributed import Client

        flags = "--nthreads=1", "--no-nanny", f"--local-directory={self._folder}"
        self.workers += [self._start("worker", self.address, *flags) for _ in range(count)]
        with Client(self.address, timeout=PATIENCE_S) as client:
            client.wait_for_workers(sum(w.poll() is None for w in self.workers), PATIENCE_S)

    def _start(self, *words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = sys.executable, "-m", "dask", *words, *_LOOPBACK
        return self.enter_context(started(*command, cwd=self._folder, **quiet))
