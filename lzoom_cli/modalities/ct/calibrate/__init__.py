"""What the data say of the scanner: its axis, its tilt, its signs and its beam hardening."""
