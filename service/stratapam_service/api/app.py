"""The ASGI application: routes, the dashboard, and the middleware."""

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Scope

from stratapam_service.api import errors
from stratapam_service.api.access import AccessMiddleware, PrefixMiddleware
from stratapam_service.api.hub import Hub
from stratapam_service.api.metrics import make_registry
from stratapam_service.api.routes import (
    calibration,
    control,
    live,
    maps,
    past,
    probes,
    profile,
    signal,
    streams,
)
from stratapam_service.api.turns import TurnsMiddleware

_DASHBOARD = Path(__file__).parent.parent / "dashboard"
_DESCRIPTION = """Sources and maps from live acoustic streams. Units are SI.

The websocket `/v1/streams/{name}/live` sends each `Result` as a text message. With `?map=1` its
map follows as a binary message, which `docs/api.md` specifies."""


def create_app(hub: Hub) -> ASGIApp:
    """Return the application for a service."""
    app = _Api(
        title="stratapam",
        version=version("stratapam"),
        description=_DESCRIPTION,
        lifespan=_lifespan,
        docs_url=None,  # those pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.hub, app.state.registry = hub, make_registry(hub)
    for module in (streams, live, maps, signal, profile, calibration, control, past, probes):
        app.include_router(module.router)
    app.add_api_route("/", _page, methods=["GET", "HEAD"], include_in_schema=False)
    mimetypes.add_type("text/javascript", ".js")  # some Windows registries say text/plain
    app.mount("/static", _Static(directory=_DASHBOARD, check_dir=False))
    errors.install(app)
    in_turn = TurnsMiddleware(app, {name: feed.turns for name, feed in hub.feeds.items()})
    guarded: ASGIApp = AccessMiddleware(in_turn, hub.settings, hub.startup)
    if origins := hub.settings.cors_origins:
        # Outside the access check: a preflight has no token, and a page must see a refusal.
        guarded = CORSMiddleware(
            guarded,
            allow_origins=origins,
            allow_methods=["GET", "PUT", "POST", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Content-Type"],
            expose_headers=["X-Window", "X-Stale", "X-Next-Cursor", "Content-Disposition"],
        )
    return PrefixMiddleware(guarded, hub.settings.prefix)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    for feed in app.state.hub.feeds.values():
        feed.open()
    yield


async def _page() -> Response:
    return FileResponse(_DASHBOARD / "index.html")


class _Static(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"  # checked on each load, so upgrades show
        return response


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add the bearer scheme, and remove FastAPI's validation error, which we never send."""
        schema = super().openapi()
        components = schema["components"]
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}, {}]
        for name in ("HTTPValidationError", "ValidationError"):
            components["schemas"].pop(name, None)
        for path in schema["paths"].values():
            for operation in path.values():
                if "HTTPValidationError" in str(operation["responses"].get("422")):
                    del operation["responses"]["422"]
        return schema
