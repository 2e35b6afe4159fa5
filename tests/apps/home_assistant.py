"""Runs Home Assistant with only its accounts, its login and its APIs, and so with nothing that goes online.

It makes a few users, prints a token of the owner's and one of another admin's, and serves until it is ended.
"""

import asyncio
import json
import sys
from datetime import timedelta

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component

TOTP_SECRET = "SAMPLESAMPLESAMP"


async def main(folder, port, password):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [{"type": "homeassistant"}], [{"type": "totp"}])
    config = {"http": {"server_host": ["127.0.0.1"], "server_port": int(port)}}
    for component in ("http", "auth", "websocket_api", "config"):
        assert await async_setup_component(hass, component, config), component
    provider, users, tokens = hass.auth.auth_providers[0], {}, {}
    await provider.async_initialize()
    for name in ("owner", "ada", "grace@example.com"):
        users[name] = user = await hass.auth.async_create_user(name, group_ids=["system-admin"])
        await provider.async_add_auth(name, password)
        await hass.auth.async_link_user(
            user, await provider.async_get_or_create_credentials({"username": name})
        )
        lasting = await hass.auth.async_create_refresh_token(
            user, None, "Sparekey", None, "long_lived_access_token", timedelta(days=1)
        )
        tokens[name] = hass.auth.async_create_access_token(lasting)
    await hass.auth.async_create_system_user("Supervisor")
    await hass.auth.async_enable_user_mfa(users["grace@example.com"], "totp", {"secret": TOTP_SECRET})
    await hass.async_start()
    print(json.dumps(tokens), flush=True)
    await asyncio.Event().wait()


asyncio.run(main(*sys.argv[1:]))
