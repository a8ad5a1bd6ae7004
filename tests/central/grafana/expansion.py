"""What Grafana does to a query before PostgreSQL sees it, as its PostgreSQL data source documents."""

import re
from urllib.parse import quote

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def expand(sql, span, variables, interval="10m"):
    def quoted(match):
        return "'" + variables[match[1]].replace("'", "''") + "'"

    def macro(match):
        # Like Grafana's, the arguments end at the first bracket and split at every comma.
        column, *rest = (argument.strip() for argument in match[2].split(","))
        if match[1] == "timeFilter":
            return f"{column} BETWEEN '{span.start:%Y-%m-%dT%H:%M:%SZ}' AND '{span.end:%Y-%m-%dT%H:%M:%SZ}'"
        assert match[1] == "timeGroupAlias" and rest[1:] in ([], ["NULL"]), match[0]
        width = rest[0].strip("'")
        seconds = int(width[:-1]) * _SECONDS[width[-1]]
        return f'floor(extract(epoch from {column})/{seconds})*{seconds} AS "time"'

    assert "--" not in sql, "Grafana would cut it as a comment"
    sql = re.sub(r"\$__(\w+)\(([^)]*)\)", macro, sql.replace("$__interval", interval))
    assert "$" not in re.sub(r"\$\{\w+:sqlstring\}", "", sql), sql
    return re.sub(r"\$\{(\w+):sqlstring\}", quoted, sql)


def link_address(url, values):
    """A link with its variables filled in. Only the format `percentencode` escapes a value."""

    def filled(match):
        value = str(values[match[1]])
        return quote(value, safe="") if match[2] == ":percentencode" else value

    return re.sub(r"\$\{([\w.]+)(:[\w:]+)?\}", filled, url)


def check_graph(results):
    """What the node graph needs so as not to throw. Grafana drops the columns of a result without rows."""
    nodes, edges = ([row["id"] for row in results[ref]] for ref in ("nodes", "edges"))
    assert len(set(nodes)) == len(nodes) > 0 and len(set(edges)) == len(edges) > 0
    assert all(isinstance(each, str) for each in nodes + edges)
    assert {edge[end] for edge in results["edges"] for end in ("source", "target")} <= set(nodes)
