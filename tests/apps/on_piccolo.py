import sys

from piccolo.apps.user.tables import BaseUser
from piccolo.engine.sqlite import SQLiteEngine

BaseUser._meta.db = SQLiteEngine(sys.argv[2])
BaseUser.create_table().run_sync()


def add(name, address, password, admin):
    BaseUser.create_user_sync(name, password, email=address, active=True, superuser=admin)


def sign_in(name, address, password):
    return [name] if BaseUser.login_sync(name, password) else []
