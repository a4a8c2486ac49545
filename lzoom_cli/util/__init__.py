"""Tools that know nothing of tomography: compilation, threads, hashing and the machine."""
