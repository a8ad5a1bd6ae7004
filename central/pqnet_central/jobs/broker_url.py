"""The broker's address. This module loads no Celery."""

from urllib.parse import parse_qsl, urlencode, urlsplit


def with_tls_checks(broker_url: str) -> str:
    """Celery takes any certificate from a `rediss://` server, unless the URL says otherwise."""
    parts = urlsplit(broker_url)
    if parts.scheme != "rediss":
        return broker_url
    options = {"ssl_cert_reqs": "required"} | dict(parse_qsl(parts.query))
    is_checked = not options["ssl_cert_reqs"].lower().endswith("none")
    options.setdefault("ssl_check_hostname", str(is_checked))
    return parts._replace(query=urlencode(options)).geturl()
