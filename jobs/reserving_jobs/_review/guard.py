"""Lets through only the requests of the page that this process has printed the address of."""

import secrets
from dataclasses import dataclass

from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from reserving_jobs._review.routes import Person

TOKEN_HEADER = "x-review-token"
OTHER_SITE = "This request does not come from the review page."
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def is_reading(request: Request) -> bool:
    return request.method in ("GET", "HEAD")


def is_from_another_site(request: Request, own_origin: str) -> bool:
    """A browser names the origin of each request that could change something."""
    return request.headers.get("origin", own_origin if is_reading(request) else None) != own_origin


@dataclass(frozen=True)
class Guard:
    """Loopback alone would let in any local user, and any site that the browser has open."""

    app: ASGIApp
    token: str
    port: int
    person: Person

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Request(scope))
        handler = self.app if refusal is None else PlainTextResponse(refusal, status_code=403)
        await handler({**scope, "user": self.person}, receive, send)

    def _refusal(self, request: Request) -> str | None:
        # Another site can have its own name resolve to this machine, but cannot hide that name.
        host = request.headers.get("host")
        if host not in (f"127.0.0.1:{self.port}", f"localhost:{self.port}"):
            return "This page is served only as 127.0.0.1 or localhost."
        if is_from_another_site(request, f"http://{host}"):
            return OTHER_SITE
        if is_reading(request):
            token = request.query_params.get("token", "")
        else:
            token = request.headers.get(TOKEN_HEADER, "")
        if not secrets.compare_digest(token.encode(), self.token.encode()):
            return "Open the address that `reserving review` has printed, with its token."
        return None
