"""The one way in which tasks work through the parts of a scan, or the points of a map.

Pieces of work run here or on a cluster, a few at a time. Where there is an output, each is saved
beside it as it ends, so that memory does not grow with their number and a killed run can go on.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, Self

from lzoom_cli.model.errors import InputError, Remark, note, overhearing, warn, warnings_among
from lzoom_cli.model.image import Record
from lzoom_cli.model.stack import Stack
from lzoom_cli.run import cluster
from lzoom_cli.run.clock import solving
from lzoom_cli.run.job import STREAM, Job
from lzoom_cli.run.local import Local
from lzoom_cli.run.output import RUN_KEY, NameTaken, Output
from lzoom_cli.run.pieces import Outcome, Piece, Runner, Shared
from lzoom_cli.run.provenance import digest_of, make_record
from lzoom_cli.run.saved import SavedWork, WorkInMemory
from lzoom_cli.run.usage import current_usage
from lzoom_cli.settings.running import Resumable
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.progress import Keep, Value, forgetful
from lzoom_cli.util.version import __version__

_LOOK_EVERY_S = 1.0
_MOST_WARNINGS = 32


class Work(ExitStack):
    """The work for one output.

    `settings` are all that decides the pixels, beside the `inputs` and the seed. `shown` is
    whatever else decides the output's files.
    """

    def __init__(
        self,
        job: Job,
        command: str,
        output: Output | None,
        inputs: Sequence[Stack[Any]],
        settings: Mapping[str, Any],
        shown: Any = None,
    ) -> None:
        super().__init__()
        self._job, self._command, self._run_as = job, command, job.settings.only(Resumable)
        if self._run_as.resume and (output is None or output.name == STREAM):
            raise InputError("--resume finds its work beside the output; name a file with -o.")
        self._digest = digest_of(*inputs)
        identity = {"command": command, "input data": self._digest}
        for name, value in {**settings, "seed": self._run_as.seed}.items():
            identity["lambda" if name == "lam" else name.replace("_", " ")] = hash_of(value)
        self.saved: SavedWork | WorkInMemory = WorkInMemory()
        self.run_sha256 = hash_of([__version__, identity, shown])
        if output:
            self.saved = SavedWork(output.path, identity)
            output.identify(self.run_sha256)
            if output.finished:
                self.saved.remove_if_idle()
        self._taken: list[str] = []
        self._warnings: set[str] = set()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self.saved.opened(self._run_as.resume))
            self._inherited = self.saved.is_worth_keeping
            self._runner = runner_at(self._run_as.scheduler)
            stack.callback(self._runner.close)
            stack.push(self._leave)
            self.push(stack.pop_all())
        return self

    def _leave(self, kind: type[BaseException] | None, *_: Any) -> None:
        # A bad setting has to be mended, and then this run's work would be refused.
        is_bad_usage = kind is InputError and not self._inherited
        if kind in (None, NameTaken) or is_bad_usage:
            self.saved.is_worth_keeping = False
        if self._run_as.resume:
            current_usage().add_resumed(len(self._taken))

    def record(self, settings: Mapping[str, Any]) -> Record:
        """With the warnings of the work so far."""
        record = make_record(self._command, settings, self._run_as.seed, self._digest)
        warnings = sorted(self._warnings)[:_MOST_WARNINGS]
        return {**record, RUN_KEY: self.run_sha256, **({"warnings": warnings} if warnings else {})}

    def once(self, name: str, piece: Piece[Value]) -> Value:
        """A choice or a summing-up. It is saved, but not counted among the work taken over."""
        if not self._inherits(name):
            self._run({0: name}, 1, lambda _: piece, name, None)
        return Finished[Value](self.saved, [name])[0]

    def map(
        self,
        name: str,
        count: int,
        make: Callable[[int], Piece[Value]],
        stage: str,
        shared: Shared[Any] | None = None,
    ) -> "Finished[Value]":
        """Run `make(index)` for each index not yet saved. It is called here, and may read files.

        The last word of `name` is what errors call one piece.
        """
        names = [f"{name}-{index}" for index in range(count)]
        missing = {index: name for index, name in enumerate(names) if not self._inherits(name)}
        self._taken += [name for index, name in enumerate(names) if index not in missing]
        with overhearing() as remarks:
            if missing and shared:
                with solving():
                    self._runner.prepare(shared, self._job.progress)
        self._run(missing, count, make, stage, remarks)
        return Finished(self.saved, names)

    def steps(self, name: str) -> Keep:
        """For the steps within one piece."""
        on_disk = isinstance(self.saved, SavedWork)
        return _Steps(self.saved, name, self._taken) if on_disk else forgetful

    def _inherits(self, name: str) -> bool:
        """Whether a killed run finished this piece. If so, its warnings come again."""
        if held := self.saved.holds(name):
            for remark in (remarks := self.saved.load(name)[1]):
                remark.say()
            self._warnings.update(warnings_among(remarks))
        return held

    def _run(
        self,
        missing: Mapping[int, str],
        count: int,
        make: Callable[[int], Piece[Any]],
        stage: str,
        remarks: list[Remark] | None,
    ) -> None:
        """`remarks` are those of the pieces' set-up, or None for a piece that is only a choice."""
        waiting, shares = deque(missing), dict.fromkeys(missing, 0.0)
        running: dict[Future[Outcome], int] = {}

        def progress(index: int, own_stage: str, share: float) -> None:
            shares[index] = share
            done = count - len(missing) + sum(shares.values())
            self._job.progress(own_stage if count == 1 else stage, done / count)

        with solving():
            while waiting or running:
                capacity = self._runner.capacity()
                if waiting and len(running) < capacity:
                    unfinished, index = len(waiting) + len(running), waiting.popleft()
                    report = partial(progress, index)
                    running[self._runner.submit(make(index), report, unfinished)] = index
                more = waiting and len(running) < capacity
                done = wait(running, 0 if more else _LOOK_EVERY_S, FIRST_COMPLETED).done
                # Finished pieces are saved before a failed one ends the run.
                for future in sorted(done, key=_has_failed):
                    index = running.pop(future)
                    value, own = self._outcome(future, missing[index], index, count)
                    heard = [*(remarks or ()), *own]
                    self._warnings.update(warnings_among(heard))
                    self.saved.save(missing[index], (value, heard))
                    self.saved.is_worth_keeping |= remarks is not None
                    if count > 1:
                        progress(index, stage, 1.0)

    def _outcome(self, future: "Future[Outcome]", name: str, index: int, count: int) -> Outcome:
        try:
            return self._runner.outcome(future)
        except InputError as error:
            if count == 1:
                raise
            kind = name.split("-")[-2]
            raise type(error)(f"in {kind} {index} of the {count} asked for, {error}") from error


@dataclass(frozen=True)
class Finished(Sequence[Value]):
    """The pieces' values in order, each read when it is asked for."""

    _saved: SavedWork | WorkInMemory
    _names: Sequence[str]

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: int) -> Value:  # type: ignore[override]
        return self._saved.load(self._names[index])[0]

    def __iter__(self) -> Iterator[Value]:
        return map(self.__getitem__, range(len(self)))


@dataclass(frozen=True)
class _Steps:
    """A `Keep`. Sent to a worker, it keeps nothing."""

    _saved: SavedWork | WorkInMemory
    _name: str
    _taken: list[str]

    def __call__(self, step: str, compute: Callable[[], Value]) -> Value:
        name = f"{self._name}-{step}"
        if self._saved.holds(name):
            self._taken.append(name)
            value, remarks = self._saved.load(name)
            for remark in remarks:
                remark.say()
            return value
        with overhearing() as remarks:
            value = compute()
        self._saved.save(name, (value, remarks))
        self._saved.is_worth_keeping = True
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (forgetful,)


def take_finished(output: Output, pieces: int) -> Record:
    """The record of a finished output, in place of its pieces of work. Its warnings come again."""
    note(f"{output.name} is already finished, and is left as it is")
    for text in output.finished.get("warnings", ()):
        warn(text)
    current_usage().add_resumed(pieces)
    return output.finished


def _has_failed(future: "Future[Outcome]") -> bool:
    return future.cancelled() or future.exception() is not None


def runner_at(scheduler: str | None) -> Runner:
    if scheduler is None:
        return Local()
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask; install it with `pip install 'lzoom[cluster]'`.")
    return cluster.Cluster(scheduler)
