"""Telling this machine from the rest of the world."""

import ipaddress


def is_loopback(host: str) -> bool:
    """Whether a host name or address can only mean this machine. No name is looked up."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
