"""`lzoom view`: a small server on this machine, and its page. Both use only the public API."""
