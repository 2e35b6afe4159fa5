"""Each app's own, unchanged login, on the database that Sparekey is attached to."""

import asyncio
import importlib.metadata
import importlib.util
import json
import subprocess
import sys
from contextlib import asynccontextmanager, closing, suppress
from unittest import mock

import argon2
import httpx
import psycopg
import sqlalchemy as sa

# In a process of its own, since Django is configured once for a whole process.
_DJANGO = """
import json, sys, types
import django
from django.conf import settings
database, username, passwords = json.load(sys.stdin)
apps = ["django.contrib.auth", "django.contrib.contenttypes"]
settings.configure(DATABASES={"default": database}, INSTALLED_APPS=apps, SECRET_KEY="sample")
django.setup()
from django.contrib.auth import authenticate, get_user_model
accepted = [authenticate(username=username, password=word) is not None for word in passwords]
print(json.dumps([accepted, get_user_model().objects.get(username=username).get_session_auth_hash()]))
"""


def accepts(app, username, *passwords):
    """For each password, whether the app lets the user in."""
    login = {"potato": _potato, "rpodder": _rpodder, "crudauth": _crudauth, "django": _django}[app.kind]
    return login(app, username, passwords)


def potato_code():
    path = importlib.metadata.distribution("potato-annotation").locate_file("potato/authentication.py")
    spec = importlib.util.spec_from_file_location("potato_authentication", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _potato(app, username, passwords):
    with (
        mock.patch.dict(sys.modules, psycopg2=psycopg),  # the calls that Potato makes are the same in both
        closing(potato_code().DatabaseAuthBackend(app.url)) as backend,
    ):
        return [backend.authenticate(username, password) for password in passwords]


def _rpodder(app, username, passwords):
    def matches(password):
        with suppress(argon2.exceptions.VerifyMismatchError):
            return argon2.PasswordHasher().verify(row["password_hash"], password)
        return False

    row = app.row(username)
    assert row["password_hash"].startswith("$argon2id$v=19$m=19456,t=2,p=1$")
    return [bool(row["is_active"]) and matches(password) for password in passwords]


def _django(app, username, passwords):
    return django_session(app, username, passwords)[0]


def django_session(app, username, passwords=()):
    """The verdicts, and the hash that Django demands of the user's sessions."""
    url = sa.make_url(app.url)
    database = {"ENGINE": f"django.db.backends.{url.get_backend_name().replace('ite', 'ite3')}"}
    database |= {"NAME": url.database, "USER": url.username, "HOST": url.query.get("host", url.host)}
    database["PORT"] = url.query.get("port", url.port)
    given = json.dumps([database, username, passwords])
    done = subprocess.run([sys.executable, "-c", _DJANGO], input=given, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def _crudauth(app, username, passwords):
    async def try_each():
        async with crudauth_client(app) as client:
            forms = ({"username": username, "password": password} for password in passwords)
            return [(await client.post("/login", data=form)).status_code == 200 for form in forms]

    return asyncio.run(try_each())


@asynccontextmanager
async def crudauth_client(app):
    from crudauth import AuthUserMixin, CRUDAuth
    from fastapi import FastAPI
    from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
    from sqlalchemy.orm import DeclarativeBase

    class Base(DeclarativeBase):
        pass

    class User(Base, AuthUserMixin):
        __tablename__ = "users"

    async def session():
        async with AsyncSession(engine, expire_on_commit=False) as opened:
            yield opened

    driver = "postgresql+psycopg" if app.on_postgres else "sqlite+aiosqlite"
    engine = create_async_engine(sa.make_url(app.url).set(drivername=driver))
    web = FastAPI()
    web.include_router(CRUDAuth(session=session, user_model=User, SECRET_KEY="sample-secret" * 4).router)
    try:
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(web), base_url="https://app.example"
        ) as client:
            yield client
    finally:
        await engine.dispose()
