"""The page, and the routes of its script. A guard has put the person into each request."""

import json
import logging
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route as Path

from reserving_jobs._base.errors import TransientError
from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.templating import render
from reserving_jobs._review.guard import HEADERS
from reserving_jobs._review.overview.requests import OverviewRequests
from reserving_jobs._review.requests import Requests
from reserving_jobs._review.review import Review
from reserving_jobs._review.routes import PAGES, Answer, Person, Role, Route
from reserving_lib import ReservingError, checked

log = logging.getLogger("reserving")
Endpoint = Callable[[Request], Awaitable[Response]]
_POLICY = (
    "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'"
)


def routes(review: Review) -> list[Route]:
    """All that the script can ask."""
    overview = _Overview(review)
    return Requests(review).routes() + [
        replace(route, answer=partial(overview.answer, name))
        for name, route in overview.routes().items()
    ]


class _Overview:
    """Hands each request to the overview of the close that the review has come to, if any."""

    def __init__(self, review: Review) -> None:
        self._review = review
        self._last: tuple[object, dict[str, Route]] = None, {}

    def routes(self) -> dict[str, Route]:
        close, (known, found) = self._review.month.close, self._last
        if close is not None and close != known:
            found = {each.name: each for each in OverviewRequests(close, self._has_page).routes()}
            self._last = close, found
        return found

    def answer(self, name: str, person: Person, message: object) -> Answer:
        self._review.refreshed()
        return self.routes()[name].answer(person, message)

    def _has_page(self, portfolio: str, line: str) -> bool:
        judgement = self._review.month.judgements.get(portfolio)
        return judgement is not None and line in judgement.reviewed.lines


def application(review: Review) -> Starlette:
    def page(request: Request) -> Response:
        nonce, month = secrets.token_urlsafe(), review.refreshed()
        style = _asset("_report.html", "style.css") + _asset("_review", "review.css")
        template, script = "review/page.html", _asset("_review", "review.js")
        script += _asset("_review", "drafts.js")
        if month.close and request.url.path == "/":
            style += _asset("_review.overview", "overview.css")
            template, script = (
                "review/overview/page.html",
                _asset("_review.overview", "overview.js"),
            )
        text = render(
            template,
            session=month,
            person=request.user,
            query=f"?{request.url.query}" if request.url.query else "",
            can_sign_out=request.get("can_sign_out", False),
            nonce=nonce,
            style=Markup(style),
            script=Markup(
                _asset("_review", "requests.js") + script + _asset("_review", "sign_in.js")
            ),
        )
        policy = {"Content-Security-Policy": _POLICY.format(nonce=nonce)}
        return HTMLResponse(text.encode(errors="replace"), headers=HEADERS | policy)

    async def show_page(request: Request) -> Response:
        return await run_in_threadpool(page, request)

    paths = [_path("GET", path, Role.READER, show_page) for path in PAGES]
    paths += [_path("POST", f"/{each.name}", each.role, _endpoint(each)) for each in routes(review)]
    return Starlette(routes=paths)


def _path(method: str, path: str, role: Role, endpoint: Endpoint) -> Path:
    async def permitted(request: Request) -> Response:
        person: Person = request.user
        if not person.may(role):
            return _json({"error": f"this needs the role {role}, which {person.name} lacks"}, 403)
        return await endpoint(request)

    return Path(path, permitted, methods=[method])


def _asset(room: str, name: str) -> str:
    return files(f"reserving_jobs.{room}").joinpath(name).read_text(encoding="utf-8")


def _endpoint(route: Route) -> Endpoint:
    async def endpoint(request: Request) -> Response:
        try:
            message: object = checked(await request.json(), route.message, "")
        except ValueError as error:
            return _json({"error": f"the request cannot be read: {error}"}, 400)
        try:
            return _json(await run_in_threadpool(route.answer, request.user, message), 200)
        except (ReservingError, TransientError) as error:
            log.debug("%s is refused", request.url.path, exc_info=True)
            return _json({"error": str(error)}, 422)

    return endpoint


def _json(answer: Answer, status: int) -> Response:
    return Response(json.dumps(answer), status, HEADERS, media_type="application/json")
