import sys

from flask import Flask
from flask_appbuilder import AppBuilder
from flask_appbuilder.models.sqla.base import SQLA
from flask_login import current_user

app = Flask(__name__)
app.config.update(
    SQLALCHEMY_DATABASE_URI=f"sqlite:///{sys.argv[2]}", SECRET_KEY="sample", WTF_CSRF_ENABLED=False
)
with app.app_context():
    builder = AppBuilder(app, SQLA(app).session)
app.add_url_rule("/me", "me", lambda: {"known": current_user.is_authenticated})


def add(name, address, password, admin):
    with app.app_context():
        builder.sm.add_user(
            name, "Sample", "Sample", address, builder.sm.find_role("Admin" if admin else "Public"), password
        )


def sign_in(name, address, password):
    client = app.test_client()
    assert client.post("/login/", data={"username": name, "password": password}).status_code == 302
    return [client.get_cookie("session").value] if client.get("/me").json["known"] else []


def is_signed_in(cookie):
    (client := app.test_client()).set_cookie("session", cookie)
    return client.get("/me").json["known"]
