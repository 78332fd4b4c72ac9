"""Liveness and readiness probes, and Prometheus metrics."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stratapam_service.api import schemas
from stratapam_service.api.hub import hub_of
from stratapam_service.api.routes.streams import as_json

router = APIRouter(tags=["operations"])


@router.get(
    "/healthz",
    response_model=schemas.Health,
    responses={503: {"model": schemas.Health}} | schemas.errors(403, token=False),
)
async def healthz(request: Request) -> Response:
    """The process answers, and accepts new connections, even while it starts. Needs no token."""
    if not hub_of(request).listening():
        return as_json({"status": "not listening"}, 503)
    return as_json({"status": "ok"})


@router.get(
    "/readyz",
    response_model=schemas.Readiness,
    responses={503: {"model": schemas.Readiness}} | schemas.errors(403, token=False),
)
async def readyz(request: Request) -> Response:
    """Every stream is listening and able to map. Needs no token, so it names no stream.

    A silent sender or a failing history leaves the service ready: a restart would cure neither.
    """
    hub = hub_of(request)
    starting, ready = hub.startup.progress, [feed.stream.ready for feed in hub.feeds.values()]
    answer = {
        "ready": all(ready) and starting is None,
        "starting": starting,
        "streams": len(ready),
        "streams_ready": sum(ready),
        "history": hub.history.state if hub.history else "off",
    }
    return as_json(answer, 200 if answer["ready"] else 503)


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}} | schemas.errors(),
)
def metrics(request: Request) -> Response:
    """Counters and gauges in Prometheus's text format."""
    return Response(generate_latest(request.app.state.registry), media_type=CONTENT_TYPE_LATEST)
