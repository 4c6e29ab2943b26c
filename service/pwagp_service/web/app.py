"""The application factory."""

from functools import cache

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware

from pwagp_service.errors import ServiceError, explain, invalid
from pwagp_service.service import Service
from pwagp_service.web import openapi
from pwagp_service.web.access import Access
from pwagp_service.web.exchange import JsonReply, refusal
from pwagp_service.web.metrics import Metrics
from pwagp_service.web.observer import Observer, Refusals
from pwagp_service.web.routes import inference, jobs, learning, models, pages, watching
from pwagp_service.web.shortcut import Shortcut
from pwagp_service.wire.tensors import HEADER_LENGTH

DESCRIPTION = """
Gaussian-process regression for inputs that are clouds of samples or Gaussians.

The examples run as they stand, from top to bottom: the first trains the model `demo` that the
others use. To send a file, choose `multipart/form-data` as a route's body.
"""

_ROUTERS = (
    *(topic.router for topic in (learning, watching, models, jobs, inference)),
    models.deletions,  # last, since its examples delete the model that the others use
)


def create_app(service: Service) -> FastAPI:
    """The routes of a running service, which the caller closes once it has stopped serving."""
    settings = service.settings
    middleware = [
        Middleware(Observer),
        Middleware(Refusals),
        Middleware(Access, settings),
        Middleware(Shortcut),
    ]
    if settings.allowed_origins:
        middleware.insert(1, _cors(settings.allowed_origins))
    app = FastAPIOffline(
        title="pwagp",
        version=watching.VERSION,
        description=DESCRIPTION,
        openapi_tags=[{"name": router.tags[0]} for router in _ROUTERS],
        redoc_url=None,
        middleware=middleware,
        exception_handlers={HTTPException: _no_route, RequestValidationError: _bad_parameter},
        default_response_class=JsonReply,
        generate_unique_id_function=lambda route: route.name.rstrip("_"),
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    app.state.service, app.state.metrics = service, Metrics(service)
    for router in _ROUTERS:
        app.include_router(router, responses=openapi.ERRORS)
    app.include_router(pages.router(service))
    if settings.has_keys:
        without_keys = app.openapi
        app.openapi = cache(lambda: openapi.add_security(without_keys()))  # type: ignore[method-assign]
    _build_routes(app)
    return app


def _build_routes(app: FastAPI) -> None:
    """FastAPI would in the first request, which waits, and under warning filters that all threads
    share."""
    for route in app.routes:
        route.matches({"type": "http", "method": "GET", "path": "/no/such/route", "headers": []})


def _cors(origins: tuple[str, ...]) -> Middleware:
    exposed = ["Location", "Retry-After", "X-Request-ID", HEADER_LENGTH]
    return Middleware(
        CORSMiddleware,
        allow_origins=origins,
        allow_methods=["*"],
        allow_headers=["*"],
        expose_headers=exposed,
    )


async def _no_route(request: Request, error: HTTPException) -> Response:
    message = f"{request.method} {request.url.path[:200]}: {error.detail}; /docs lists the routes"
    return refusal(ServiceError(message, error.status_code), error.headers)


async def _bad_parameter(request: Request, error: RequestValidationError) -> Response:
    fault = error.errors()[0]
    return refusal(explain(invalid({**fault, "loc": fault["loc"][-1:]})))
