"""A response that lasts as long as some work does. Closing the connection cancels the work."""

import asyncio
import json
import struct
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from lzoom_cli.model.errors import explained
from lzoom_cli.model.image import Record
from lzoom_cli.util.progress import Progress


class Message(NamedTuple):
    """It is sent as two 32-bit lengths, then its kind and facts as JSON, then its payload."""

    kind: str
    facts: Record
    payload: bytes = b""

    def encoded(self) -> bytes:
        head = json.dumps({"kind": self.kind, **self.facts}).encode()
        return b"".join([struct.pack("<II", len(head), len(self.payload)), head, self.payload])


Work = Callable[[Progress], Iterable[Message]]


class _Cancelled(Exception):
    pass


class WorkResponse(Response):
    """The work has its own thread, and never waits for the browser: of the messages that are
    still unsent, only the latest of each kind is kept."""

    media_type = "application/octet-stream"

    def __init__(self, work: Work) -> None:
        self.status_code, self.background = 200, None
        self.init_headers()
        self._work, self._unsent = work, dict[str, Message]()
        self._is_over = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._loop, self._news = asyncio.get_running_loop(), asyncio.Event()
        threading.Thread(target=self._run, name="work", daemon=True).start()
        watcher = asyncio.create_task(self._until_disconnected(receive))
        try:
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            while self._unsent or not self._is_over:
                if not self._unsent:
                    await self._news.wait()
                    self._news.clear()
                    continue
                body = self._unsent.pop(next(iter(self._unsent))).encoded()
                await send({"type": "http.response.body", "body": body, "more_body": True})
            await send({"type": "http.response.body"})
        finally:
            self._is_over = True
            watcher.cancel()

    async def _until_disconnected(self, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        self._deliver(None)

    def _deliver(self, message: Message | None) -> None:
        """In the server's thread. None ends the response."""
        if message:
            self._unsent.pop(message.kind, None)
            self._unsent[message.kind] = message
        else:
            self._is_over = True
        self._news.set()

    def _post(self, message: Message | None) -> None:
        if self._is_over:
            raise _Cancelled
        self._loop.call_soon_threadsafe(self._deliver, message)

    def _run(self) -> None:
        def progress(stage: str, share: float) -> None:
            self._post(Message("progress", {"stage": stage, "share": float(share)}))

        with suppress(_Cancelled):
            try:
                for message in self._work(progress):
                    self._post(message)
            except Exception as error:
                self._post(Message("error", {"text": explained(error)}))
            self._post(None)
