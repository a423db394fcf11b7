"""The style, the script and the icon, which need no token."""

from importlib.resources import files

from fastapi import APIRouter, HTTPException, Response

_OURS, _REPORTS = files("closebell.dashboard") / "static", files("closebell.report") / "templates"
_ASSETS = {
    "style.css": ("text/css", (_REPORTS / "style.css", _OURS / "dashboard.css")),
    "live.js": ("text/javascript", (_OURS / "live.js",)),
    "icon.svg": ("image/svg+xml", (_OURS / "icon.svg",)),
}

router = APIRouter()


@router.get("/static/{name}")
def asset(name: str) -> Response:
    if name not in _ASSETS:
        raise HTTPException(404)
    media_type, parts = _ASSETS[name]
    return Response(b"\n".join(part.read_bytes() for part in parts), media_type=media_type)
