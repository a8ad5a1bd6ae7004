"""Sources that deliver samples as they are taken: a process bus, a pipe or socket, a watched folder."""
