"""The OpenAPI document as a page, which needs no script and no CDN."""

import json
from typing import Any, NamedTuple

from fastapi import APIRouter, Response

from api_shim.families import PageFamily
from api_shim.pages.rendering import page
from api_shim.visit import Visit

router = APIRouter(route_class=PageFamily, include_in_schema=False)

Schema = dict[str, Any]

_BLANKS = {"string": "…", "integer": 0, "number": 0, "boolean": False, "object": {}}


class Input(NamedTuple):
    name: str
    place: str
    required: bool
    description: str


@router.get("/docs")
def reference(visit: Visit) -> Response:
    document = visit.app.state.openapi.content
    schemas, sections = document["components"]["schemas"], dict[str, list[Schema]]()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            described = _describe(operation, schemas) | {"method": method.upper(), "path": path}
            sections.setdefault(operation["tags"][0], []).append(described)
    return page(visit, "reference.html", info=document["info"], sections=sections)


def _describe(operation: Schema, schemas: Schema) -> Schema:
    inputs = [
        Input(p["name"], p["in"], p["required"], p.get("description", ""))
        for p in operation.get("parameters", [])
    ]
    media_type, content = next(iter(operation.get("requestBody", {}).get("content", {"": {}}).items()))
    body = _resolved(content.get("schema", {}), schemas)
    for name, field in body.get("properties", {}).items():
        inputs.append(Input(name, "body", name in body.get("required", []), field.get("description", "")))
    success = next(iter(operation["responses"].values())).get("content", {}).get("application/json")
    return {
        "description": operation.get("description", ""),
        "security": [name for scheme in operation.get("security", []) for name in scheme],
        "inputs": inputs,
        "media_type": media_type,
        "request": body and json.dumps(_example(body, schemas), indent=2, ensure_ascii=False),
        "response": success
        and json.dumps(_example(success["schema"], schemas), indent=2, ensure_ascii=False),
        "statuses": {status: answer["description"] for status, answer in operation["responses"].items()},
    }


def _resolved(schema: Schema, schemas: Schema) -> Schema:
    return schemas[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def _example(schema: Schema, schemas: Schema) -> object:
    schema = _resolved(schema, schemas)
    if choices := schema.get("examples") or schema.get("enum"):
        return choices[0]
    if "anyOf" in schema:
        return _example(schema["anyOf"][0], schemas)
    if "properties" in schema:
        return {name: _example(field, schemas) for name, field in schema["properties"].items()}
    if "items" in schema:
        return [_example(schema["items"], schemas)]
    return schema.get("default", _BLANKS.get(schema.get("type", "")))
