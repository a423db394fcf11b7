"""What an orchestrator and Prometheus ask for."""

import prometheus_client
from fastapi import APIRouter, HTTPException, Request, Response

from storage.migrate import check_current

LONGEST_STALL = 900  # seconds; the largest job's rows take minutes to load

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def alive(request: Request) -> dict[str, str]:
    """Whether dispatch is turning. It does not ask the ledger or the broker: a restart would not mend those."""
    if request.app.state.service.stalled_seconds > LONGEST_STALL:
        raise HTTPException(503, "dispatch has stalled")
    return {"status": "ok"}


@router.get("/readyz")
def ready(request: Request) -> dict[str, str]:
    """Whether a job can be accepted, which needs only the ledger, at this version's schema."""
    check_current(request.app.state.ledger.database)
    return {"status": "ok"}


@router.get("/metrics", response_class=Response)
def metrics(request: Request) -> Response:
    """In Prometheus's text format. Any token may read them."""
    state = request.app.state
    return Response(state.metrics.text(state.service.counts), media_type=prometheus_client.CONTENT_TYPE_PLAIN_0_0_4)
