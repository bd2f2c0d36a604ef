"""Serves the page on this machine's loopback address."""

import mimetypes
import os
import secrets
import socket
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from oicr_jax.base.errors import InputError, plain_cause
from oicr_jax.review.guard import Guard
from oicr_jax.review.routes import routes
from oicr_jax.review.session import Session

ADDRESS = "127.0.0.1"
_STATIC_FILES = Path(__file__).with_name("static")


def application(session: Session, token: str) -> ASGIApp:
    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, and a browser then runs no module
    page = Mount("/", StaticFiles(directory=_STATIC_FILES, html=True))
    return Guard(Starlette(routes=[Mount(f"/{token}", routes=[*routes(session), page])]), token)


class Server:
    """It listens from the start, so `link` may be opened before `run` is called."""

    def __init__(self, session: Session, port: int) -> None:
        token = secrets.token_urlsafe(24)
        self._socket = _listening(port) if port else _listening_as_before(session.setting("port", 0))
        port = self._socket.getsockname()[1]
        session.change_setting("port", port)
        self.link = f"http://{ADDRESS}:{port}/{token}/"

        config = uvicorn.Config(
            application(session, token),
            log_level="warning",
            access_log=False,  # it would hold the token
            proxy_headers=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        self._uvicorn = uvicorn.Server(config)

    def run(self) -> None:
        """Until a signal comes, or `stop` is called."""
        with self._socket:
            self._uvicorn.run([self._socket])

    def stop(self) -> None:
        self._uvicorn.should_exit = True


def _listening_as_before(port: int) -> socket.socket:
    """Only a tab on the same port can hand the new link to one that is still open, and has edits waiting."""
    try:
        return _listening(port)
    except InputError:
        return _listening(0)


def _listening(port: int) -> socket.socket:
    # Only for a socket that names its protocol does asyncio send small answers at once, rather than 40 ms later.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if os.name == "posix":
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((ADDRESS, port))
    except (OSError, OverflowError) as error:
        listener.close()
        cause = plain_cause(error) if isinstance(error, OSError) else "ports go from 0 to 65535"
        raise InputError(f"--port {port}: {cause}. Choose another, or leave --port out.") from None
    listener.listen()
    return listener
