"""The two routes, and the checks that keep other sites from reading them."""

import re
from collections.abc import Sequence
from importlib.resources import files

import msgspec
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from neuroverdict.monitor.panels import View
from neuroverdict.monitor.relay import Relay

# Any port, as a tunnel has its own.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
# Not from `mimetypes`, which on Windows may call a script plain text.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
Page = dict[str, tuple[bytes, str]]
"""Each file's contents and media type, by name."""


def _refusal(headers: Headers) -> str | None:
    """A site that points its own name at loopback shows in Host, and any other in Origin."""
    host = headers.get("host", "")
    if not _LOOPBACK.fullmatch(host):
        return "Open the monitor as 127.0.0.1 or localhost. From elsewhere, use an SSH tunnel."
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return "Only the monitor's own page may read this."
    return None


def page_files(package: str) -> Page:
    """The files in a package's `page` folder."""
    return {
        file.name: (file.read_bytes(), _TYPES[suffix])
        for file in (files(package) / "page").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _TYPES
    }


def build_app(relay: Relay, page: Page | None = None, more: Sequence[Route] = ()) -> ASGIApp:
    """Serve the page's files, and at `/events` what it draws. Only a study has `more` routes."""
    page = page or page_files("neuroverdict.monitor")

    async def events(request: Request) -> Response:
        try:
            view = msgspec.convert(dict(request.query_params), View, strict=False)
        except msgspec.ValidationError as error:
            return PlainTextResponse(f"The query cannot be used: {error}.", 400, HEADERS)
        return StreamingResponse(relay.events(view), 200, HEADERS, "text/event-stream")

    async def file(request: Request) -> Response:
        if found := page.get(request.path_params["name"] or "index.html"):
            return Response(found[0], 200, HEADERS, found[1])
        return PlainTextResponse("There is no such page.", 404, HEADERS)

    routes = Starlette(routes=[Route("/events", events), *more, Route("/{name:path}", file)])

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        cause = _refusal(Headers(scope=scope))
        await (PlainTextResponse(cause, 403, HEADERS) if cause else routes)(scope, receive, send)

    return guarded
