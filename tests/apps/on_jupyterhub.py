import sys

from jupyterhub import orm, roles
from nativeauthenticator import NativeAuthenticator

db = orm.new_session_factory(f"sqlite:///{sys.argv[2]}", expire_on_commit=True)()
db.add(orm.OAuthClient(identifier="jupyterhub"))
for role in roles.get_default_roles():
    roles.create_role(db, role)
authenticator = NativeAuthenticator(db=db, open_signup=True)


def add(name, address, password, admin):
    authenticator.create_user(name, password, email=address)
    db.add(orm.User(name=name, admin=admin))
    db.commit()


async def sign_in(name, address, password):
    db.rollback()
    if not await authenticator.authenticate(None, {"username": name, "password": password}):
        return []
    user = orm.User.find(db, name)
    return [user.cookie_id, user.new_api_token()]


def is_signed_in(secret):
    db.rollback()
    return bool(db.query(orm.User).filter_by(cookie_id=secret).first() or orm.APIToken.find(db, secret))
