"""How Grafana reaches the store."""

from dataclasses import dataclass
from typing import Any

from pqnet_central.grafana.queries import DATA_SOURCE_TYPE, DATA_SOURCE_UID


@dataclass(frozen=True)
class DataSource:
    """`address` is host:port as Grafana sees it."""

    address: str
    database: str
    role: str
    password: str
    sslmode: str

    def to_json(self) -> dict[str, Any]:
        return {
            "name": "pqnet",
            "uid": DATA_SOURCE_UID,
            "type": DATA_SOURCE_TYPE,
            "access": "proxy",
            "url": self.address,
            "user": self.role,
            "secureJsonData": {"password": self.password},
            "jsonData": {
                "database": self.database,
                "sslmode": self.sslmode,
                "postgresVersion": 1500,
                "timeInterval": "10m",
                "maxOpenConns": 10,
                "maxIdleConns": 2,
            },
        }
