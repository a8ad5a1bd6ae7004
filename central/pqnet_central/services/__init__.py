"""One function for each thing that a user does. Commands, routes, pages, jobs and notebooks call these."""
