"""The OpenAPI document as a page, which needs no script and no CDN."""

import json
from typing import NamedTuple

from fastapi import APIRouter, Response

from api_shim.http.context import Context
from api_shim.http.rendering import page
from api_shim.http.route_classes import PageRoute
from api_shim.openapi.examples import Schema, resolved

router = APIRouter(route_class=PageRoute, include_in_schema=False)


class Input(NamedTuple):
    name: str
    place: str
    required: bool
    kind: str
    description: str


@router.get("/docs")
def reference(ctx: Context) -> Response:
    document = ctx.app.state.openapi.content
    schemas, sections = document["components"]["schemas"], dict[str, list[Schema]]()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            described = _describe(operation, schemas) | {"method": method.upper(), "path": path}
            sections.setdefault(operation["tags"][0], []).append(described)
    return page(ctx, "reference.html", document=document, sections=sections)


def _describe(operation: Schema, schemas: Schema) -> Schema:
    inputs = [
        Input(p["name"], p["in"], p["required"], _kind(p["schema"], schemas), p.get("description", ""))
        for p in operation.get("parameters", [])
    ]
    media_type, content = next(iter(operation.get("requestBody", {}).get("content", {"": {}}).items()))
    body = resolved(content.get("schema", {}), schemas)
    for name, field in body.get("properties", {}).items():
        required = name in body.get("required", [])
        inputs.append(Input(name, "body", required, _kind(field, schemas), field.get("description", "")))
    success = next(iter(operation["responses"].values())).get("content", {}).get("application/json", {})
    return {
        "summary": operation["summary"],
        "description": operation.get("description", ""),
        "security": [name for scheme in operation.get("security", []) for name in scheme],
        "inputs": inputs,
        "media_type": media_type,
        "request": _shown(content),
        "response": _shown(success),
        "statuses": {status: answer["description"] for status, answer in operation["responses"].items()},
    }


def _kind(schema: Schema, schemas: Schema) -> str:
    schema = resolved(schema.get("anyOf", [schema])[0], schemas)
    return f"one of {', '.join(schema['enum'])}" if "enum" in schema else schema.get("type", "")


def _shown(content: Schema) -> str | None:
    return json.dumps(content["example"], indent=2) if "example" in content else None
