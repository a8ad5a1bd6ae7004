{
  "apiVersion": 1,
  "datasources": [
    {
      "access": "proxy",
      "jsonData": {
        "database": "$PQNET_DB_NAME",
        "maxIdleConns": 2,
        "maxOpenConns": 10,
        "postgresVersion": 1500,
        "sslmode": "$PQNET_DB_SSLMODE",
        "timeInterval": "10m"
      },
      "name": "pqnet",
      "secureJsonData": {
        "password": "$PQNET_ANALYST_PASSWORD"
      },
      "type": "grafana-postgresql-datasource",
      "uid": "pqnet",
      "url": "$PQNET_DB_ADDRESS",
      "user": "$PQNET_ANALYST_ROLE"
    }
  ]
}
