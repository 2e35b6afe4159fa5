"""A CRUDAuth site to compare with, which sends by aiosmtplib. Run as a script, it loads users.csv."""

import csv
import os
import ssl
from email.message import EmailMessage
from pathlib import Path

import aiosmtplib
from crudauth import AuthUserMixin, CRUDAuth, EmailConfig, EmailSender
from crudauth.ratelimit import RateLimit
from fastapi import FastAPI
from sqlalchemy import create_engine, insert
from sqlalchemy.ext.asyncio import async_sessionmaker, create_async_engine
from sqlalchemy.orm import DeclarativeBase

LOGIN = os.environ["SMTP_LOGIN"]
SECURE = {"username": LOGIN, "password": LOGIN, "tls_context": ssl.create_default_context()} if LOGIN else {}


class Base(DeclarativeBase):
    pass


class User(Base, AuthUserMixin):
    __tablename__ = "users"


class Sender(EmailSender):
    async def send(self, *, to, subject, body, kind, context) -> None:
        message = EmailMessage()
        message["From"], message["To"], message["Subject"] = "no-reply@example.com", to, subject
        message.set_content(body)
        await aiosmtplib.send(
            message, hostname="127.0.0.1", port=int(os.environ["SMTP_PORT"]), local_hostname="bench", **SECURE
        )


sessions = async_sessionmaker(create_async_engine("sqlite+aiosqlite:///crudauth.db", pool_size=32))


async def get_session():
    async with sessions() as session:
        yield session


auth = CRUDAuth(
    session=get_session,
    user_model=User,
    SECRET_KEY="benchmark-only-benchmark-only-benchmark",
    email=EmailConfig(sender=Sender(), frontend_url="https://app.example.com"),
    rate_limits={"password_reset_request": RateLimit(0, 60)},
    warn_on_memory_backend=False,
)
app = FastAPI()
app.include_router(auth.router)

if __name__ == "__main__":
    engine = create_engine("sqlite:///crudauth.db")
    Base.metadata.create_all(engine)
    with Path("users.csv").open() as rows, engine.begin() as db:
        db.exec_driver_sql("PRAGMA journal_mode=WAL")
        db.execute(
            insert(User),
            [
                {"username": r["username"], "email": r["email"], "hashed_password": r["password_hash"]}
                for r in csv.DictReader(rows)
            ],
        )
