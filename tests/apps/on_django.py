import sys

import django
from django.conf import settings
from django.core.management import call_command
from django.test import Client

settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": sys.argv[2]}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions"],
    PASSWORD_HASHERS=["django.contrib.auth.hashers.Argon2PasswordHasher"],
    SECRET_KEY="sample",
)
django.setup()
call_command("migrate", verbosity=0)


def add(name, address, password, admin):
    django.contrib.auth.get_user_model().objects.create_user(name, address, password, is_superuser=admin)


def sign_in(name, address, password):
    client = Client()
    return [client.session.session_key] if client.login(username=name, password=password) else []


def is_signed_in(key):
    from django.contrib.sessions.backends.db import SessionStore

    request = django.http.HttpRequest()
    request.session = SessionStore(key)
    return django.contrib.auth.get_user(request).is_authenticated
