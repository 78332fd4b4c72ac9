"""Every failure as ``{"detail": "the cause, in words"}``."""

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, Response
from starlette.websockets import WebSocket

from stratapam import InputError, LimitError
from stratapam_service.api.access import Refusal, refuse_websocket
from stratapam_service.pipeline import dumps

_INVALID = (RequestValidationError, WebSocketRequestValidationError)


def install(app: FastAPI) -> None:
    """Make the app answer refusals on both HTTP and websockets."""
    for kind in (HTTPException, *_INVALID, InputError):
        app.add_exception_handler(kind, _refuse)  # type: ignore[arg-type]
    app.add_exception_handler(Exception, _fault)


async def _refuse(connection: HTTPConnection, error: Exception) -> Response | None:
    refusal = _explain(connection, error)
    if isinstance(connection, WebSocket):
        await refuse_websocket(connection, refusal)
        return None
    body, headers = dumps({"detail": refusal.detail}), getattr(error, "headers", None)
    if refusal.status == 405:
        # The router names only the methods of the first route with this path.
        path = getattr(connection.scope.get("route"), "path", None)
        methods = connection.app.openapi()["paths"].get(path, ["get", "head"])
        headers = {"Allow": ", ".join(methods).upper()}
    return Response(body, refusal.status, headers, "application/json")


def _explain(connection: HTTPConnection, error: Exception) -> Refusal:
    if isinstance(error, _INVALID):
        causes = (
            f"{e['loc'][-1]}: got {str(e.get('input'))[:80]!r}; {e['msg'][0].lower()}{e['msg'][1:]}"
            for e in error.errors()
        )
        return Refusal(422, ". ".join(causes))
    if isinstance(error, HTTPException):
        if error.detail in ("Not Found", "Method Not Allowed"):
            route = f"{connection.scope.get('method', 'GET')} {connection.scope['path'][:200]}"
            return Refusal(error.status_code, f"there is no route {route}; see /openapi.json")
        return Refusal(error.status_code, error.detail)
    return Refusal(413 if isinstance(error, LimitError) else 422, str(error))


async def _fault(connection: HTTPConnection, error: Exception) -> Response:
    return JSONResponse({"detail": "the service failed; its log has the cause"}, 500)
