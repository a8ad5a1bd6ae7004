{
  "apiVersion": 1,
  "providers": [
    {
      "folder": "pqnet",
      "folderUid": "pqnet",
      "name": "pqnet",
      "options": {
        "path": "/etc/grafana/provisioning/dashboards/pqnet"
      },
      "type": "file"
    }
  ]
}
