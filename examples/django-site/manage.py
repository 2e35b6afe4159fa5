"""A whole Django site in one file. It knows nothing of Sparekey but the address of one page."""

import sys
from pathlib import Path

import django
from django.conf import settings
from django.core.management import execute_from_command_line
from django.urls import path

HERE = Path(__file__).resolve().parent
FORGOT_PASSWORD_URL = "http://127.0.0.1:8000/forgot-password"

settings.configure(
    DEBUG=True,
    SECRET_KEY="sample-key-for-this-example-only",
    ROOT_URLCONF=__name__,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": HERE / "site.db"}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions"],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "DIRS": [HERE],
            "OPTIONS": {"context_processors": ["django.contrib.auth.context_processors.auth"]},
        }
    ],
    LOGIN_REDIRECT_URL="/",
)
django.setup()

from django.contrib.auth.views import LoginView  # noqa: E402 (its models need the setup)

urlpatterns = [
    path("", LoginView.as_view(template_name="home.html", extra_context={"forgot": FORGOT_PASSWORD_URL}))
]

if __name__ == "__main__":
    execute_from_command_line(sys.argv)
