import sys

from flask import Flask
from flask_security import Security, SQLAlchemyUserDatastore, auth_required, hash_password
from flask_security.models import fsqla_v3
from flask_sqlalchemy import SQLAlchemy

app = Flask(__name__)
app.config.update(
    SQLALCHEMY_DATABASE_URI=f"sqlite:///{sys.argv[2]}",
    SECRET_KEY="sample",
    SECURITY_PASSWORD_SALT="sample-pepper",
    SECURITY_EMAIL_VALIDATOR_ARGS={"check_deliverability": False},
    WTF_CSRF_ENABLED=False,
)
fsqla_v3.FsModels.set_db_info(db := SQLAlchemy(app))


class Role(db.Model, fsqla_v3.FsRoleMixin):
    pass


class User(db.Model, fsqla_v3.FsUserMixin):
    pass


users = Security(app, SQLAlchemyUserDatastore(db, User, Role)).datastore
app.add_url_rule("/me", "me", auth_required("session", "token")(lambda: "known"))
with app.app_context():
    db.create_all()


def add(name, address, password, admin):
    with app.app_context():
        roles = [users.find_or_create_role("admin")] * admin
        users.create_user(email=address, password=hash_password(password), roles=roles)
        users.commit()


def sign_in(name, address, password):
    client = app.test_client()
    answer = client.post("/login?include_auth_token", json={"email": address, "password": password})
    if answer.status_code != 200:
        return []
    token = answer.json["response"]["user"]["authentication_token"]
    return [{"Cookie": f"session={client.get_cookie('session').value}"}, {"Authentication-Token": token}]


def is_signed_in(headers):
    return app.test_client(use_cookies=False).get("/me", headers=headers).status_code == 200
