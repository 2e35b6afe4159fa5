import sys

from fastapi.security import OAuth2PasswordRequestForm
from fastapi_users import BaseUserManager, UUIDIDMixin, schemas
from fastapi_users.authentication.strategy import DatabaseStrategy
from fastapi_users.db import SQLAlchemyBaseUserTableUUID, SQLAlchemyUserDatabase
from fastapi_users_db_sqlalchemy import access_token
from sqlalchemy import NullPool, create_engine
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import DeclarativeBase


class Base(DeclarativeBase):
    pass


class User(SQLAlchemyBaseUserTableUUID, Base):
    pass


class AccessToken(access_token.SQLAlchemyBaseAccessTokenTableUUID, Base):
    pass


class Manager(UUIDIDMixin, BaseUserManager):
    def __init__(self, session):
        super().__init__(SQLAlchemyUserDatabase(session, User))
        self.tokens = DatabaseStrategy(access_token.SQLAlchemyAccessTokenDatabase(session, AccessToken))


Base.metadata.create_all(create_engine(f"sqlite:///{sys.argv[2]}"))
engine = create_async_engine(f"sqlite+aiosqlite:///{sys.argv[2]}", poolclass=NullPool)


async def add(name, address, password, admin):
    async with AsyncSession(engine) as session:
        await Manager(session).create(
            schemas.BaseUserCreate(email=address, password=password, is_superuser=admin)
        )


async def sign_in(name, address, password):
    async with AsyncSession(engine) as session:
        user = await Manager(session).authenticate(
            OAuth2PasswordRequestForm(username=address, password=password)
        )
        return [await Manager(session).tokens.write_token(user)] if user else []


async def is_signed_in(token):
    async with AsyncSession(engine) as session:
        return await Manager(session).tokens.read_token(token, Manager(session)) is not None
