"""The role that can read the analysts' views and nothing else."""

from psycopg import errors, sql
from sqlalchemy import Connection, text

from pqnet_central.store.database import driver_cursor
from pqnet_schema.errors import InputError, ServiceError

VIEW_SCHEMA = "pq"
DEFAULT_ROLE = "pqnet_analyst"
SHORTEST_PASSWORD = 12

_STATEMENTS = (
    "ALTER ROLE {role} LOGIN PASSWORD {password}",
    "GRANT CONNECT ON DATABASE {database} TO {role}",
    "GRANT USAGE ON SCHEMA {views} TO {role}",
    "GRANT SELECT ON ALL TABLES IN SCHEMA {views} TO {role}",
    "ALTER DEFAULT PRIVILEGES IN SCHEMA {views} GRANT SELECT ON TABLES TO {role}",
    "ALTER ROLE {role} IN DATABASE {database} SET statement_timeout = '60s'",
    "ALTER ROLE {role} IN DATABASE {database} SET jit = off",
)


def grant_analyst(connection: Connection, password: str, role: str = DEFAULT_ROLE) -> None:
    """Create the role, or give it this password. Only the password's hash reaches the server and its log."""
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"the analysts' password needs at least {SHORTEST_PASSWORD} characters")
    reads_tables = connection.scalar(
        text(
            "SELECT has_table_privilege(oid, 'record', 'SELECT, INSERT') FROM pg_roles WHERE rolname = :role"
        ),
        {"role": role},
    )
    if reads_tables:
        raise InputError(f"the role {role} can use pqnet's tables, not only the views; choose another name")
    with driver_cursor(connection) as cursor:
        names = {
            "role": sql.Identifier(role),
            "password": sql.Literal(
                cursor.connection.pgconn.encrypt_password(password.encode(), role.encode()).decode()
            ),
            "database": sql.Identifier(cursor.connection.info.dbname),
            "views": sql.Identifier(VIEW_SCHEMA),
        }
        try:
            if reads_tables is None:
                cursor.execute(sql.SQL("CREATE ROLE {role}").format(**names))
            for statement in _STATEMENTS:
                cursor.execute(sql.SQL(statement).format(**names))
        except (errors.InsufficientPrivilege, errors.ReservedName) as error:
            raise ServiceError(f"cannot set up the role {role}: {error.diag.message_primary}") from error
