"""Every setting with its default. docs/settings.md says what each means."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urljoin, urlsplit

from pydantic import BaseModel, ConfigDict, DirectoryPath, Field, FilePath, IPvAnyNetwork, model_validator

from sparekey.core import addresses
from sparekey.core.languages import Catalogues
from sparekey.core.links import FRONTEND_PATHS, PATHS, Purpose
from sparekey.settings import checks
from sparekey.settings.relay import Mailbox, OAuthClient, Relay

DEFAULT_PORT = 8000

_NEEDS = {
    "broker_replicas": "broker_url",
    "webhook_url": "webhook_secret",
    "breach_check_required": "breach_check_url",
    "dkim_key": "dkim_selector",
    "dkim_selector": "dkim_key",
    "smtp_oauth_token_url": "smtp_oauth_client_id",
    "smtp_oauth_client_id": "smtp_oauth_token_url",
    "accounts_kind": "accounts_url",
    "accounts_preset": "accounts_url",
}


class Settings(BaseModel):
    """Sparekey's settings, validated and frozen, with the values that follow from them."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True, allow_inf_nan=False)

    data_dir: Path = Path("sparekey-data")
    database_url: checks.DatabaseUrl | None = None
    broker_url: checks.BrokerUrl | None = None
    broker_replicas: int = Field(0, ge=0, le=16)
    secret_key: checks.Key | None = None
    old_secret_keys: Annotated[tuple[checks.Key, ...], checks.Listed] = ()
    admin_api_key: str | None = None

    base_url: checks.SiteUrl = f"http://127.0.0.1:{DEFAULT_PORT}"
    frontend_url: checks.SiteUrl | None = None
    sign_in_url: checks.WebUrl | None = None
    allowed_origins: Annotated[tuple[checks.SiteUrl, ...], checks.Listed] = ()
    cookie_prefix: checks.CookiePrefix = ""
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], checks.Listed] = ()

    smtp_url: str | None = None
    smtp_ca_file: FilePath | None = None
    smtp_connections: int = Field(8, ge=1, le=100)
    smtp_rate: checks.Rates = ()
    smtp_mails_per_connection: int | None = Field(None, ge=1)
    smtp_ehlo_name: checks.HostName | None = None
    smtp_timeout_seconds: float = Field(30, gt=0, le=600)
    smtp_oauth_token_url: checks.WebUrl | None = None
    smtp_oauth_client_id: str | None = None
    smtp_oauth_client_secret: str | None = None
    smtp_oauth_refresh_token: str | None = None
    smtp_oauth_scope: str | None = None
    mail_from: checks.Mailbox | None = None
    bounce_imap_url: checks.ImapUrl | None = None
    dkim_selector: checks.Line | None = None
    dkim_key: str | None = None

    site_name: checks.Line = "Sparekey"
    logo: FilePath | None = None
    brand_color: checks.Colour = "#1f5fd6"
    support_address: checks.Address | None = None
    templates_dir: DirectoryPath | None = None
    language: Annotated[str, checks.AnyCase] = "en"
    show_forgot_link: bool = True

    registration: Annotated[Literal["closed", "open", "invite"], checks.AnyCase] = "closed"
    reset_method: Annotated[Literal["link", "code", "both"], checks.AnyCase] = "link"
    address_change: bool | None = None
    recovery_addresses: bool = False
    recovery_codes: bool = False
    challenge: bool = False
    ip_limit: checks.Rate = "30/minute"
    reset_cooldown_seconds: float = Field(60, ge=0, le=86400)
    resets_per_hour: int = Field(5, ge=1)
    sign_in_attempts: int = Field(10, ge=1)
    session_hours: float = Field(336, gt=0, le=8760)
    min_password_length: int = Field(8, ge=4, le=1024)
    block_common_passwords: bool = True
    password_strength: int = Field(0, ge=0, le=4)
    password_history: int = Field(0, ge=0, le=24)
    breach_check_url: checks.SiteUrl | None = None
    breach_check_required: bool = False

    argon2_memory_kib: int = Field(19456, ge=1024, le=262144)
    argon2_time_cost: int = Field(2, ge=1, le=16)
    argon2_parallelism: int = Field(1, ge=1, le=16)
    hash_concurrency: int | None = Field(None, ge=1, le=256)
    hash_queue: int = Field(256, ge=128, le=5000)
    max_backlog: int = Field(100_000, ge=1)
    retry_seconds: float = Field(20, gt=0, le=60)
    lease_seconds: float = Field(30, ge=2, le=600)
    retention_days: float = Field(90, ge=1, le=36500)

    accounts_url: str | None = None
    accounts_kind: Annotated[str | None, checks.AnyCase] = None
    accounts_preset: checks.FileOrMapping | None = None
    accounts_user: str | None = None
    accounts_password: str | None = None
    accounts_token: str | None = None
    accounts_ca_file: FilePath | None = None
    accounts_pepper: str | None = None
    accounts_strict: bool | None = None
    passwordless_may_reset: bool = False
    accounts_table: str | None = None
    accounts_columns: checks.Pairs = {}
    accounts_hash_scheme: str | None = None
    accounts_hash_cost: int | None = Field(None, ge=1)

    webhook_url: checks.WebUrl | None = None
    webhook_secret: checks.WebhookSecret | None = None
    on_after_password_changed: checks.Hook | None = None
    on_after_reset_requested: checks.Hook | None = None
    on_after_account_activated: checks.Hook | None = None
    on_after_mail_failed: checks.Hook | None = None

    log_level: Annotated[Literal["info", "warning", "error"], checks.AnyCase] = "info"
    log_format: Annotated[Literal["auto", "json", "text"], checks.AnyCase] = "auto"

    def __repr_args__(self) -> tuple[()]:
        return ()  # half of them are secrets

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        for name, other in _NEEDS.items():
            if getattr(self, name) and not getattr(self, other):
                raise ValueError(f"SPAREKEY_{name.upper()} needs SPAREKEY_{other.upper()} too")
        if self.language not in self.catalogues.available:
            raise ValueError(
                f"SPAREKEY_LANGUAGE is wrong: it must be one of {', '.join(self.catalogues.available)}"
            )
        try:
            self.relay  # noqa: B018 (building it is what checks it)
        except ValueError as error:
            raise ValueError(f"SPAREKEY_SMTP_URL is wrong: {error}") from None
        try:
            self.bounce_mailbox  # noqa: B018
        except ValueError as error:
            raise ValueError(f"SPAREKEY_BOUNCE_IMAP_URL is wrong: {error}") from None
        return self

    @cached_property
    def catalogues(self) -> Catalogues:
        return Catalogues(self.templates_dir)

    @property
    def has_sign_in(self) -> bool:
        """Whether we know where people sign in. An attached app has a login of its own, which ours is not."""
        return bool(self.sign_in_url) or not self.accounts_url

    def in_the_app(self, path: str | None) -> str | None:
        """Returns where a `redirect_to` leads from our pages, or None if we do not know the app's host."""
        if path and self.sign_in_url and (self.accounts_url or not self.prefix):
            return urljoin(self.sign_in_url, path)
        return path if self.prefix or not self.accounts_url else None

    @property
    def may_change_address(self) -> bool:
        """Whether people may change their address: ADDRESS_CHANGE, or by default only in our own store."""
        return not self.accounts_url if self.address_change is None else self.address_change

    @property
    def keeps_recovery(self) -> bool:
        """Whether we keep recovery addresses or recovery codes."""
        return self.recovery_addresses or self.recovery_codes

    @cached_property
    def bounce_mailbox(self) -> Mailbox | None:
        has_oauth = bool(self.relay and self.relay.oauth)
        return Mailbox.from_url(self.bounce_imap_url, has_oauth) if self.bounce_imap_url else None

    @cached_property
    def sender(self) -> tuple[str, str]:
        """The name, which may be empty, and the address that mail comes from."""
        return addresses.split_mailbox(self.mail_from or f"no-reply@{self.domain}")

    @cached_property
    def sender_domain(self) -> str:
        return addresses.on_the_wire(self.sender[1]).rpartition("@")[2] if self.mail_from else self.domain

    @cached_property
    def relay(self) -> Relay | None:
        if not self.smtp_url:
            return None
        oauth = None
        if self.smtp_oauth_token_url and self.smtp_oauth_client_id:
            oauth = OAuthClient(
                token_url=self.smtp_oauth_token_url,
                client_id=self.smtp_oauth_client_id,
                client_secret=self.smtp_oauth_client_secret,
                refresh_token=self.smtp_oauth_refresh_token,
                scope=self.smtp_oauth_scope,
            )
        return Relay.from_url(
            self.smtp_url,
            ca_file=self.smtp_ca_file,
            oauth=oauth,
            timeout=self.smtp_timeout_seconds,
            helo_name=self.smtp_ehlo_name or (self.domain if "." in self.domain else self.sender_domain),
            mails_per_connection=self.smtp_mails_per_connection,
        )

    @cached_property
    def domain(self) -> str:
        """The host of BASE_URL, or `localhost` if that is an IP address."""
        host = urlsplit(self.base_url).hostname or ""
        return "localhost" if ":" in host or host.replace(".", "").isdigit() else host

    @cached_property
    def prefix(self) -> str:
        """The path of BASE_URL."""
        return urlsplit(self.base_url).path

    @cached_property
    def origins(self) -> frozenset[str]:
        """The web origins that we trust: those of BASE_URL, FRONTEND_URL and ALLOWED_ORIGINS."""
        urls = (self.base_url, self.frontend_url, *self.allowed_origins)
        return frozenset(checks.origin_of(url) for url in urls if url)

    @cached_property
    def hash_slots(self) -> int:
        """How many hashes may run at once: HASH_CONCURRENCY, or one for each core, up to 8."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.hash_concurrency or min(cores or 1, 8)

    def link(self, purpose: Purpose, token: str) -> str:
        """Returns the URL of our page for a token.

        It comes from the settings and never from a request, whose Host header anyone can write.
        """
        return f"{self.base_url}/{PATHS[purpose]}/{token}"

    def mailed_link(self, purpose: Purpose, token: str) -> str:
        """Returns the URL that a mail shows: the frontend's page for this purpose, if any, or else ours."""
        if self.frontend_url and purpose in FRONTEND_PATHS:
            return f"{self.frontend_url}/{FRONTEND_PATHS[purpose]}?token={token}"
        return self.link(purpose, token)

    def hook(self, event_type: str) -> str | None:
        """Returns the import path of the Python hook for this event, if one is set."""
        return getattr(self, f"on_after_{event_type}", None)
