"""Telling this machine from the rest of the world."""

import ipaddress
from contextlib import suppress


def is_loopback(host: str) -> bool:
    """Whether a host name or address can only mean this machine. No name is looked up."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def proxy_for(scheme: str, host: str, port: int | None = None) -> str | None:
    """The proxy that the environment names for a host. This machine is never reached through one.

    NO_PROXY may hold names, domains and networks such as `fd00::/8`, which HTTP libraries stumble over.
    """
    from urllib.request import getproxies, proxy_bypass

    proxies = getproxies()
    proxy = proxies.get(scheme) or proxies.get("all")
    if not proxy or is_loopback(host) or proxy_bypass(f"{host}:{port}" if port else host):
        return None
    for entry in proxies.get("no", "").split(","):
        with suppress(ValueError):
            if ipaddress.ip_address(host.strip("[]")) in ipaddress.ip_network(
                entry.strip(" []"), strict=False
            ):
                return None
    return proxy if "://" in proxy else f"http://{proxy}"
