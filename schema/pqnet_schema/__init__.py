"""What the edge and the centre agree on."""
