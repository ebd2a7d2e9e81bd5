"""Serves the dashboard on loopback, from installed files alone."""

import os
import socket
import tomllib
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING

from supplypact.dashboard.settings import open_chain
from supplypact.errors import InputError, needs_extra
from supplypact.report.document import printable
from supplypact.scenarios.files import blaming, bundled, load_scenario

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Receive, Scope, Send

LOOPBACK, STARTER = "127.0.0.1", "unravelling"
NEEDED = ("altair", "solara", "solara-assets")

SOLARA_SETTINGS = {
    "SOLARA_APP": "supplypact.dashboard.app",
    "SOLARA_ASSETS_PROXY": "true",  # The page asks this server for its scripts.
    "SOLARA_KERNEL_CULL_TIMEOUT": "10m",
    "SOLARA_MODE": "production",  # In any other, the page reports to Solara's site.
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_TELEMETRY_SERVER_USER_ID": "none",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_SHOW_BANNER": "false",
}
"""Solara reads these once, when it is imported."""


def serve(source: Path | None, port: int, announce: Callable[[str], None]) -> None:
    """Serve the dashboard until interrupted. ``announce`` is called with its address once the scenario is valid."""
    _require_extra()
    with _listening(port) as listener:
        with blaming(source):
            opening = open_chain(load_scenario(source or tomllib.loads(bundled(STARTER))))
        os.environ.update(SOLARA_SETTINGS)
        warnings.filterwarnings("ignore", module="solara")  # They are about Mesa's own code, and about hosting a site.
        import uvicorn

        from supplypact.dashboard import app

        app.page = app.Dashboard(printable(Path(source).stem) if source else STARTER, opening)
        config = uvicorn.Config(_for_own_page(_site()), log_level="warning", timeout_graceful_shutdown=2)
        with suppress(KeyboardInterrupt):
            announce("http://{}:{}".format(*listener.getsockname()))
            uvicorn.Server(config).run([listener])


def _require_extra() -> None:
    try:
        for package in NEEDED:
            version(package)
    except PackageNotFoundError:
        raise needs_extra("the dashboard", "dashboard") from None


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise InputError(f"cannot listen on port {port} ({reason}); give another with --port") from None


def _site() -> "ASGIApp":
    """Return Solara's ASGI app, changed to answer 404 for a missing script instead of downloading it."""
    from solara.server import cdn_helper, settings, starlette
    from starlette.applications import Starlette
    from starlette.routing import Mount
    from starlette.staticfiles import StaticFiles

    scripts = Mount(f"/{cdn_helper.cdn_url_path}", StaticFiles(directory=settings.assets.proxy_cache_dir))
    return Starlette(routes=[scripts, *starlette.routes], lifespan=starlette.lifespan)


def _for_own_page(site: "ASGIApp") -> "ASGIApp":
    """Refuse requests from other origins: any site in the browser can call loopback, and cost rates are private."""
    from starlette.datastructures import Headers
    from starlette.responses import PlainTextResponse
    from starlette.websockets import WebSocketClose

    refusals: dict[str, ASGIApp] = {
        "http": PlainTextResponse(f"The dashboard answers only its own page, at {LOOPBACK} or localhost.", 403),
        "websocket": WebSocketClose(),
    }

    def is_own(headers: Headers) -> bool:
        host = headers.get("host", "")
        return host.partition(":")[0] in (LOOPBACK, "localhost") and headers.get("origin") in (None, f"http://{host}")

    async def guarded(scope: "Scope", receive: "Receive", send: "Send") -> None:
        foreign = scope["type"] in refusals and not is_own(Headers(scope=scope))
        await (refusals[scope["type"]] if foreign else site)(scope, receive, send)

    return guarded
