"""What the edge and the centre agree on."""

from pqnet_schema import old_names

old_names.install()
