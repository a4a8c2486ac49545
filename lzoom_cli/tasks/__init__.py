"""The public functions, on whole scans. Each command calls one of them."""
