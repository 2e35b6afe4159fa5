"""An example of each request and answer in the OpenAPI document."""

from typing import Any

Schema = dict[str, Any]

# By operation: the answer's `detail` or `status`, whichever it has. A test compares them with the service.
_WORDING = {
    "request_reset": "If an account exists, a password reset email has been sent.",
    "confirm_reset": "Password reset successfully.",
    "log_out": "Logged out",
    "set_first_password": "Password set.",
    "change_password": "Password changed.",
    "register": "If the email is available, check your inbox to finish signing up.",
    "request_activation": "If an account exists, a verification email has been sent.",
    "confirm_activation": "Verified successfully.",
    "request_address_change": "If the address is available, a confirmation email has been sent.",
    "confirm_address_change": "Email changed successfully.",
    "request_recovery_address": "A confirmation email has been sent.",
    "confirm_recovery_address": "Recovery address confirmed.",
    "set_recovery_address": "updated",
    "check_reset_token": "The token is valid.",
    "check_strength": "The password is strong enough.",
    "request_password_reset": "if the email exists, a reset link was sent",
    "confirm_password_reset": "password reset",
    "change_my_password": "password changed",
    "sign_up": "pending_activation",
    "reset_password": "success",
    "create_reset_token": "success",
    "report_bounce": "ignored",
    "readiness": "ready",
    "add_user": "created",
    "set_user_password": "password set",
    "mail_reset_link": "reset email sent",
    "activate_user": "activated",
    "deactivate_user": "deactivated",
    "set_role": "role updated",
    "change_address": "updated",
    "delete_user": "deleted",
}
_TOKEN = "sample-token-which-opens-nothing"
# Example values by field name, in any model.
_FIELDS: dict[str, object] = {
    "username": "sample-user",
    "email": "sample@example.com",
    "new_email": "sample-new@example.com",
    "new_password": "plum-orbit-canvas-71",
    "redirect_to": "/welcome",
    "token_type": "bearer",
    "message": "Password updated successfully",
    "expires_in_hours": 24,
    "reset_link": f"https://accounts.example.com/reset/{_TOKEN}",
    "login_link": f"https://accounts.example.com/sso/{_TOKEN}",
    "reply": "250 OK",
    "type": "password_changed",
    "actor": "sample-user",
    "ip": "192.0.2.1",
    "reason": "no_address",
    "state": "sent",
    "account_id": "1",
    "request_id": "5f0c2a9be1d34c77",
    "job_id": None,
    "waiting_because": None,
    "next_attempt_at": None,
    "rate_per_minute": None,
    "link_hours": 24,
    **{name: [] for name in ("notes", "admins", "warnings")},
    "retries": [],
    **dict.fromkeys(("token", "access_token", "csrf_token", "session_id"), _TOKEN),
    **dict.fromkeys(("active", "is_active"), True),
    **dict.fromkeys(("user_id", "attempts", "total", "pending"), 1),
}
# Example values by model, for fields whose name alone does not settle the value.
_MODELS: dict[str, dict[str, object]] = {
    "User": {"state": "active"},
    "BulkJob": {"id": "9c1e77d04ab2f356", "state": "running"},
    **{name: {"id": 1} for name in ("Session", "Delivery", "AuditEvent")},
}
_BLANKS: dict[str, object] = {"string": "sample", "integer": 0, "number": 0, "boolean": False, "object": {}}


def add_examples(operation: Schema, schemas: Schema) -> None:
    """Adds an example to an operation's JSON or form request body, and to its success response."""
    wording = _WORDING.get(operation["operationId"], "ok")
    fields = _FIELDS | {"detail": wording, "status": wording}
    success = next(iter(operation["responses"].values()))
    for part in (operation.get("requestBody", {}), success):
        for media_type, content in part.get("content", {}).items():
            if media_type.startswith("application/"):
                content["example"] = _example(content["schema"], schemas, fields)


def _resolved(schema: Schema, schemas: Schema) -> Schema:
    return schemas[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def _example(schema: Schema, schemas: Schema, fields: dict[str, object]) -> object:
    """Builds an example value for a JSON schema, taking the properties' values from `fields` by name."""
    schema = _resolved(schema, schemas)
    if choices := schema.get("examples") or schema.get("enum"):
        return choices[0]
    if "anyOf" in schema:
        return _example(schema["anyOf"][0], schemas, fields)
    if "properties" in schema:
        known = fields | _MODELS.get(schema["title"], {})
        return {
            name: known[name] if name in known else _example(field, schemas, fields)
            for name, field in schema["properties"].items()
            if name not in ("warning", "altcha")
        }
    if "items" in schema:
        return [_example(schema["items"], schemas, fields)]
    if schema.get("format") == "date-time":
        return "2030-01-31T12:00:00Z"
    return schema.get("default", _BLANKS.get(schema.get("type", "")))
