"""The web server that shows a `View` on the loopback address to clients that have its token."""

import asyncio
import json
import secrets
import socket
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web

from orchestrator.errors import CampaignError, InputError
from orchestrator.report.page import scripts
from orchestrator.watch.view import View

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_HOSTS = ("127.0.0.1", "localhost", "::1")  # Any port is allowed, as a tunnel may change it.
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def serve(directory: Path, port: int) -> None:
    view, token = View(directory.expanduser().resolve()), secrets.token_urlsafe(24)
    try:
        listener = socket.create_server((_HOSTS[0], port))
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {error.strerror}; give another --port"
        ) from None
    listeners, port = [listener], listener.getsockname()[1]
    with suppress(OSError):  # Some machines have no IPv6.
        listeners.append(socket.create_server((_HOSTS[2], port), family=socket.AF_INET6))
    print(f"http://{_HOSTS[0]}:{port}/?token={token}", flush=True)
    if not view.has_begun:
        print(f"waiting for a run to begin in {directory}", file=sys.stderr, flush=True)
    web.run_app(
        _application(view, token), sock=listeners, print=None, access_log=None, shutdown_timeout=1
    )


def _application(view: View, token: str) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.query.get("token", "").encode(errors="replace")
        if request.url.host not in _HOSTS or not secrets.compare_digest(given, token.encode()):
            raise web.HTTPForbidden(text="Use the address that `orchestrator watch` printed.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def page(_: web.Request) -> web.Response:
        html = (await asyncio.to_thread(view.page)).replace(
            '<script src="page.js"', f'<script src="page.js?token={token}"'
        )
        return web.Response(
            body=html.encode(errors="replace"), content_type="text/html", charset="utf-8"
        )

    async def script(_: web.Request) -> web.Response:
        return web.Response(text=scripts(), content_type="text/javascript")

    def answering(answer: Callable[[Any], dict[str, Any]]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            try:
                return web.json_response(await asyncio.to_thread(answer, await request.json()))
            except (InputError, CampaignError, OSError) as error:
                return web.json_response({"error": str(error)})
            except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
                raise web.HTTPBadRequest(text=repr(error)) from None

        return handle

    async def job_file(request: web.Request) -> web.StreamResponse:
        """Serve a directory listing, or a job's file as plain text, since it may hold anything."""
        path = view.inside(Path("jobs", request.match_info["path"]))
        if path and path.is_file():
            if view.is_private(path):
                raise web.HTTPForbidden(text="This file is private, or may hold a secret.")
            # A FileResponse would send an older `f.dat.gz` in place of `f.dat`.
            kind = {"Content-Type": "text/plain; charset=utf-8", "Content-Disposition": "inline"}
            return web.Response(body=path.open("rb"), headers=kind)
        if not (path and path.is_dir()):
            raise web.HTTPNotFound(text="The run has no such file.")
        names = sorted(entry.name + "/" * entry.is_dir() for entry in path.iterdir())
        links = (
            f'<p><a href="./{quote(n, errors="replace")}?token={token}">{escape(n)}</a>'
            for n in names
        )
        return web.Response(
            body="".join(links).encode(errors="replace"), content_type="text/html", charset="utf-8"
        )

    application = web.Application(middlewares=[guard])
    application.add_routes(
        [
            web.get("/", page),
            web.get("/page.js", script),
            web.get("/jobs/{path:.*}", job_file),
            web.post("/news", answering(lambda asked: view.news(asked["version"]))),
            web.post("/slices", answering(lambda asked: view.slices(asked["design"]))),
            web.post("/predict", answering(lambda asked: view.predict(asked["x"]))),
        ]
    )
    return application
