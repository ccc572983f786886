"""The web server between the page and a session. It answers only the person who started it."""

import asyncio
import json
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, NoReturn

from tornado import httpserver, locks, netutil, web

from torch_eral.explorer.board import Board
from torch_eral.explorer.session import Session

ADDRESS = "127.0.0.1"
MOST_BODY_BYTES = 2**20
POLL_SECONDS = 20  # how long a request for news stays open if there is none
# The session's methods that a request may call, and the fields of each one's body.
ACTIONS: dict[str, tuple[Callable[..., None], dict[str, type]]] = {
    "levels": (Session.set_levels, {"aspiration": list, "reservation": list, "gesture": int}),
    "step": (Session.go_to, {"number": int}),
    "pins": (Session.set_pins, {"pins": list}),
    "search": (Session.control, {"order": str}),
}


@dataclass
class _Site:
    page: Callable[[], bytes]
    port: int
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))
    news: locks.Condition = field(default_factory=locks.Condition)


@web.stream_request_body  # so that a request is checked before its body is read
class _Guarded(web.RequestHandler):
    def initialize(self, site: _Site) -> None:
        self.site, self.body = site, bytearray()

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Content-Security-Policy", "frame-ancestors 'none'")
        self.set_header("X-Content-Type-Options", "nosniff")

    def prepare(self) -> None:
        headers = self.request.headers
        # Another site can point its own name at this machine, but cannot hide that name.
        host, hosts = headers.get("Host"), [f"{n}:{self.site.port}" for n in (ADDRESS, "localhost")]
        if host not in hosts:
            self.refuse(403, f"This server answers only as {' or '.join(hosts)}.")
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            self.refuse(403, "This server answers only its own page.")
        if not secrets.compare_digest(self.token().encode(), self.site.token.encode()):
            self.refuse(403, "Open the whole address that torch-eral printed, with its token.")
        with suppress(ValueError):  # the server itself refuses a length that is no number
            if int(headers.get("Content-Length", 0)) > MOST_BODY_BYTES:
                self.refuse(413, f"A request may have at most {MOST_BODY_BYTES:,} bytes.")

    def token(self) -> str:
        return self.request.headers.get("Authorization", "").removeprefix("Bearer ")

    def data_received(self, chunk: bytes) -> None:
        self.body += chunk

    def refuse(self, status: int, reason: str) -> NoReturn:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        raise web.Finish(reason.encode(errors="replace"))

    def reply(self, parts: dict[str, Any]) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(json.dumps(parts, allow_nan=False, separators=(",", ":")))


class _Page(_Guarded):
    def token(self) -> str:
        return self.get_query_argument("token", "")

    def get(self) -> None:
        self.finish(self.site.page())


class _OfSession(_Guarded):
    def initialize(self, site: _Site, session: Session) -> None:  # type: ignore[override]
        super().initialize(site)
        self.session = session


class _State(_OfSession):
    async def get(self) -> None:
        try:
            after = int(self.get_query_argument("after", "-1"))
        except ValueError:
            self.refuse(400, "after must be a whole number")
        if self.session.board.version <= after:
            await self.site.news.wait(timedelta(seconds=POLL_SECONDS))
        self.reply(self.session.board.since(after))


class _Action(_OfSession):
    def post(self, name: str) -> None:
        act, fields = ACTIONS[name]
        session = self.session
        try:
            body = json.loads(self.body)
            if not isinstance(body, dict) or {k: type(v) for k, v in body.items()} != fields:
                wanted = ", ".join(f"{key} ({kind.__name__})" for key, kind in fields.items())
                raise ValueError(f"the body must be a JSON object of {wanted}")
            before = session.board.version
            act(session, **body)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            self.refuse(400, str(error))
        self.reply(session.board.since(before))


@contextmanager
def serving(
    page: Callable[[], bytes], port: int = 0, session: Session | None = None
) -> Iterator[str]:
    """Serve from a thread of its own, on that port or a free one. Gives the address to open.

    Without a ``session`` there is only the page.
    """
    try:
        sockets = netutil.bind_sockets(port, ADDRESS)
    except OSError as error:
        raise OSError(
            f"cannot listen on port {port} ({error.strerror}): choose another with --port, or "
            "leave that option out for a free one"
        ) from error
    site = _Site(page, sockets[0].getsockname()[1])
    routes: list[Any] = [("/", _Page, {"site": site})]
    if session is not None:
        shared = {"site": site, "session": session}
        routes += [("/state", _State, shared), (f"/({'|'.join(ACTIONS)})", _Action, shared)]
    # Nothing is logged, since an address in the log would hold the token.
    application = web.Application(routes, log_function=lambda _: None)
    loop, stopping = asyncio.new_event_loop(), asyncio.Event()

    async def serve() -> None:
        server = httpserver.HTTPServer(application, max_body_size=MOST_BODY_BYTES)
        server.add_sockets(sockets)
        await stopping.wait()
        server.stop()
        site.news.notify_all()
        await server.close_all_connections()

    thread = threading.Thread(target=loop.run_until_complete, args=[serve()], daemon=True)
    thread.start()
    board = Board() if session is None else session.board
    board.on_change = lambda: loop.call_soon_threadsafe(site.news.notify_all)
    try:
        yield f"http://{ADDRESS}:{site.port}/?token={site.token}"
    finally:
        board.on_change = lambda: None
        loop.call_soon_threadsafe(stopping.set)
        thread.join()
        loop.close()
