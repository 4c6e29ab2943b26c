"""The OpenAPI description of what the routes parse by hand, for speed."""

from typing import Annotated, Any

from fastapi import Header, Path, Query
from pydantic import BaseModel

from pwagp.types import Plain
from pwagp_service import demo
from pwagp_service.readers import Layout
from pwagp_service.web.access import KEY_HEADER, role_needed
from pwagp_service.wire import replies
from pwagp_service.wire.fields import LARGEST_VERSION, NAME_PATTERN
from pwagp_service.wire.requests import DataRequest, Request

NameInPath = Annotated[
    str, Path(pattern=NAME_PATTERN, openapi_examples={demo.NAME: {"value": demo.NAME}})
]
VersionInPath = Annotated[
    int, Path(ge=1, le=LARGEST_VERSION, openapi_examples={"first": {"value": 1}})
]
VersionInQuery = Annotated[
    int | None, Query(ge=1, le=LARGEST_VERSION, description="By default, the current one.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        max_length=255,
        description="A retry with the same key and the same content makes no second job.",
    ),
]

ERRORS: dict[int | str, Plain] = {
    "4XX": {
        "model": replies.Error,
        "description": "Refused, and nothing changed: 400 malformed, 401 no valid key, 403 not "
        "allowed, 404 unknown, 409 in conflict or damaged, 413 over a limit, 415 compressed, "
        "422 unusable, 429 queue full.",
    },
    "5XX": {
        "model": replies.Error,
        "description": "503 stopping, or a worker died; 507 disk full.",
    },
}

_FILE = {"type": "string", "format": "binary"}
_SECURITY = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "An API key."},
    "header": {"type": "apiKey", "in": "header", "name": KEY_HEADER},
}


def answers(reply: type[BaseModel], status: int = 200, job: bool = False) -> Plain:
    """The arguments that describe a route's replies."""
    responses: dict[int, Plain] = {status: {"model": reply}}
    if job:
        responses[202] = {"model": replies.Job, "description": "Saved as a job, for wait=false."}
    return {"status_code": status, "responses": responses}


def takes(request: type[Request], example: Plain | None, form: bool = False) -> Plain:
    """A route's body: JSON if there is an example of it, and a form with files if `form`."""
    content = {}
    if example is not None:
        content["application/json"] = {"schema": _schema(request), "example": example}
    if form:
        content["multipart/form-data"] = {"schema": _form_schema(request, example or {})}
    return {"requestBody": {"required": example != {}, "content": content}}


def add_security(description: Plain) -> Plain:
    """Mark the routes that need a key, where the service has keys."""
    description["components"]["securitySchemes"] = _SECURITY
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            if role := role_needed(method.upper(), path):
                operation["security"] = [{name: []} for name in _SECURITY]
                note = f"Needs a {role} key."
                operation["description"] = f"{operation.get('description', '')}\n\n{note}".strip()
    return description


def _schema(request: type[Request]) -> Plain:
    """Self-contained, since it does not go among the description's components."""
    schema = request.model_json_schema()
    definitions = schema.pop("$defs", {})

    def inlined(node: Any) -> Any:
        if isinstance(node, list):
            return [inlined(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            return inlined(definitions[node["$ref"].rpartition("/")[2]])
        return {key: inlined(value) for key, value in node.items()}

    return dict(inlined(schema))


def _form_schema(request: type[Request], example: Plain) -> Plain:
    """Text fields get an empty example, or /docs would fill them with the word "string"."""
    schema = _schema(request)
    fields, required = schema["properties"], schema.get("required", [])
    if not issubclass(request, DataRequest):
        return {"type": "object", "properties": {"file": _FILE, **fields}, "required": ["file"]}
    properties: Plain = {"file": {"type": "array", "items": _FILE, "description": "One or more."}}
    for name in request.form_fields():
        field = fields[name]
        if field.get("default") is None:
            field = _text(field.get("description"), example[name] if name in required else "")
        properties[name] = field
    properties |= {name: _text(field.description) for name, field in Layout.model_fields.items()}
    return {
        "type": "object",
        "properties": properties,
        "required": ["file"] * request.needs_file + [n for n in required if n in properties],
        "additionalProperties": False,
    }


def _text(description: str | None, example: str = "") -> Plain:
    return {"type": "string", "description": description, "default": example}
