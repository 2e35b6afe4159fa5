"""A site to compare with, of Django's stock reset and login views. Run as a script, it loads users.csv."""

import csv
import os
from pathlib import Path

import django
from django.conf import settings

settings.configure(
    SECRET_KEY="benchmark-only",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=[f"django.contrib.{app}" for app in ("admin", "auth", "contenttypes", "sessions")],
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}],
    DATABASES={
        "default": {
            "ENGINE": "django.db.backends.sqlite3",
            "NAME": "django.db",
            "CONN_MAX_AGE": None,
            "OPTIONS": {
                "init_command": "PRAGMA journal_mode=WAL",
                "transaction_mode": "IMMEDIATE",
                "timeout": 30,
            },
        }
    },
    PASSWORD_HASHERS=[f"{__name__}.SameCostHasher"],
    EMAIL_HOST="127.0.0.1",
    EMAIL_PORT=int(os.environ["SMTP_PORT"]),
    EMAIL_USE_TLS=bool(os.environ["SMTP_LOGIN"]),
    EMAIL_HOST_USER=os.environ["SMTP_LOGIN"],
    EMAIL_HOST_PASSWORD=os.environ["SMTP_LOGIN"],
)
django.setup()

from django.contrib.auth import hashers, views  # noqa: E402
from django.urls import path  # noqa: E402


class SameCostHasher(hashers.Argon2PasswordHasher):
    """Argon2 at the cost that Sparekey uses, so that sign-ins compare fairly."""

    memory_cost, time_cost, parallelism = 19456, 2, 1


urlpatterns = [
    path("reset", views.PasswordResetView.as_view(success_url="/")),
    path("login", views.LoginView.as_view()),
    path("r/<uidb64>/<token>", views.PasswordResetConfirmView.as_view(), name="password_reset_confirm"),
]

if __name__ == "__main__":
    from django.contrib.auth.models import User
    from django.core.management import call_command
    from django.db import connection

    call_command("migrate", verbosity=0, skip_checks=True)
    with Path("users.csv").open() as rows:
        User.objects.bulk_create(
            User(username=row["username"], email=row["email"], password="argon2" + row["password_hash"])
            for row in csv.DictReader(rows)
        )
    # The stock table has no index for this look-up; a tuned site would add one.
    connection.cursor().execute("CREATE INDEX by_email ON auth_user (email COLLATE NOCASE)")
else:
    from django.core.wsgi import get_wsgi_application

    app = get_wsgi_application()
