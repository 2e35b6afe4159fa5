"""The whole product on an app's API, with the shim and the worker in processes of their own."""

import json

from tests.rig.sample_api import ADMIN, ADMIN_PASSWORD, RULE, TOKEN
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until


def test_people_recover_through_a_bad_day_and_a_forced_reset(app, install, inbox):
    service = install(smtp_url=inbox.url, **app.settings() | {"accounts_preset": json.dumps(app.preset())})
    service.start()
    carol = app.add("carol-of-the-api")

    app.fault = lambda call: (502, b"<html>Bad Gateway</html>")
    assert service.request_reset(carol["mail"]).status_code == 200
    wait_until(lambda: "an HTML page" in service.output)
    assert "an HTML page" in service.cli("doctor", check=False).stdout
    app.fault = lambda call: None
    link = inbox.wait_for(carol["mail"]).link

    app.fault = lambda call: call.kind == "set" and (429, {})
    assert service.choose_password(link).status_code == 503
    app.fault = lambda call: None
    assert RULE in service.choose_password(link, "plum-banana-canvas-71").text
    assert service.choose_password(link).status_code < 400
    assert [service.sign_in(carol["name"], each).status_code for each in (NEW_PASSWORD, PASSWORD)] == [
        200,
        401,
    ]
    assert carol["name"] in service.session(ADMIN, ADMIN_PASSWORD).get("/api/admin/users").text

    (listed := service.folder / "list.txt").write_text(carol["name"])
    shown = service.cli("bulk-reset", listed, "--force", "--yes")
    assert "undo" in shown.stdout + shown.stderr
    wait_until(lambda: app.password_of(carol["name"]) != NEW_PASSWORD)
    assert not any(secret in service.output for secret in (TOKEN, PASSWORD, NEW_PASSWORD, "Traceback"))
