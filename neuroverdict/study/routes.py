"""The study's page: the monitor's, with the operator's controls, behind a token of this launch."""

import re
import secrets

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from neuroverdict.base.errors import InputError
from neuroverdict.monitor.app import HEADERS, build_app, page_files
from neuroverdict.study.entry import Question
from neuroverdict.study.operator_session import Action, OperatorSession

_REPORT_HEADERS = HEADERS | {
    "Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
}


def study_app(operator: OperatorSession, token: str) -> ASGIApp:
    """Serve everything under `/TOKEN/`. The monitor's checks of host and origin hold too."""

    async def act(request: Request) -> Response:
        # A wrong origin has been refused already, and a browser always names one here.
        if "origin" not in request.headers:
            return PlainTextResponse("Only the study's own page may do this.", 403, HEADERS)
        try:
            await run_in_threadpool(
                operator.act, msgspec.json.decode(await request.body(), type=Action)
            )
        except Question as question:
            asked = {"question": str(question), "answers": question.answers}
            return Response(msgspec.json.encode(asked), 200, HEADERS, "application/json")
        except (InputError, msgspec.DecodeError, UnicodeError, OSError) as error:
            return PlainTextResponse(str(error), 400, HEADERS)
        return Response(None, 204, HEADERS)

    def report(request: Request) -> Response:
        name, ending = request.path_params["name"], re.escape(operator.dataset.report_ending)
        path = operator.dataset.reports / name
        if re.fullmatch(rf"sub-\w+/sub-[\w-]+{ending}", name, re.ASCII) and path.is_file():
            return Response(path.read_bytes(), 200, _REPORT_HEADERS, "text/html")
        return PlainTextResponse("There is no such report.", 404, HEADERS)

    page = page_files("neuroverdict.monitor") | page_files("neuroverdict.study")
    (index, kind), (controls, _) = page["index.html"], page.pop("controls.html")
    page["index.html"] = index.replace(b"<!-- A study adds its controls here. -->", controls), kind
    routes = [Route("/act", act, methods=["POST"]), Route("/reports/{name:path}", report)]
    app = build_app(operator, page, routes)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        given, slash, rest = scope["path"][1:].partition("/")
        if slash and secrets.compare_digest(given.encode(), token.encode()):
            await app({**scope, "path": f"/{rest}"}, receive, send)
        else:
            refusal = (
                "Open the whole address that `neuroverdict study` printed when it last started."
            )
            await PlainTextResponse(refusal, 403, HEADERS)(scope, receive, send)

    return guarded
