"""The server's addresses."""

import json
from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from string import Template
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp

from lzoom_cli.util.progress import Progress
from lzoom_cli.view.guard import Guard
from lzoom_cli.view.stream import Message, WorkResponse
from lzoom_cli.view.viewer import Viewer

_PAGE = Path(__file__).with_name("page")
_PALETTE = _PAGE.parents[1] / "report" / "page" / "palette.css"
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_MOST_BYTES = 4096

Endpoint = Callable[[Request], Awaitable[Response]]
Task = Callable[[Mapping[str, Any], Progress], Iterator[Message]]


def application(viewer: Viewer, token: str) -> ASGIApp:
    async def remove(request: Request) -> Response:
        viewer.boxes.remove(request.path_params["key"])
        return _json(viewer.news)

    page = Template((_PAGE / "index.html").read_text("utf-8")).substitute(token=token)
    tasks = viewer.overview, viewer.zoom, viewer.rival, viewer.save, viewer.assess
    routes = [
        Route("/about", _answering(lambda: _json(viewer.about))),
        Route("/news", _answering(lambda: _json(viewer.news))),
        Route("/boxes/{key}", remove, methods=["DELETE"]),
        *(Route(f"/{task.__name__}", _working(task), methods=["POST"]) for task in tasks),
        *(_asset(file) for file in [_PALETTE, *_PAGE.iterdir()] if file.suffix in _TYPES),
    ]
    home = Route("/", _answering(partial(HTMLResponse, page)))
    return Guard(Starlette(routes=[home, Mount(f"/{token}", routes=routes)]), token)


def _json(facts: Mapping[str, Any]) -> Response:
    """In ASCII, since a file's name need not be valid Unicode."""
    return Response(json.dumps(facts), media_type="application/json")


def _asset(file: Path) -> Route:
    answer = partial(Response, file.read_bytes(), media_type=_TYPES[file.suffix])
    return Route(f"/{file.name}", _answering(answer))


def _answering(answer: Callable[[], Response]) -> Endpoint:
    async def endpoint(_: Request) -> Response:
        return answer()

    return endpoint


def _working(task: Task) -> Endpoint:
    async def endpoint(request: Request) -> Response:
        return WorkResponse(partial(task, await _sent(request)))

    return endpoint


async def _sent(request: Request) -> dict[str, Any]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MOST_BYTES:
            raise HTTPException(413)
    try:
        sent = json.loads(body)
    except (RecursionError, ValueError):
        sent = None
    if not isinstance(sent, dict):
        raise HTTPException(400, "Send a JSON object.")
    return sent
