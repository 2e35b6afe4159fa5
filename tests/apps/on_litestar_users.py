import sys

from advanced_alchemy.base import UUIDBase
from litestar_users.mixins import SQLAlchemyUserMixin
from litestar_users.password import PasswordManager
from sqlalchemy import create_engine
from sqlalchemy.orm import Session


class User(UUIDBase, SQLAlchemyUserMixin):
    pass


UUIDBase.metadata.create_all(engine := create_engine(f"sqlite:///{sys.argv[2]}"))


def add(name, address, password, admin):
    with Session(engine) as session, session.begin():
        session.add(User(email=address, password_hash=PasswordManager().hash(password), is_active=True))


def sign_in(name, address, password):
    with Session(engine) as session:
        stored = session.query(User).filter_by(email=address).one().password_hash
    return [name] if PasswordManager().verify_and_update(password, stored)[0] else []
