{
  "apiVersion": 1,
  "providers": [
    {
      "folder": "pqnet",
      "name": "pqnet",
      "options": {
        "path": "/etc/grafana/provisioning/dashboards/pqnet"
      },
      "type": "file"
    }
  ]
}
