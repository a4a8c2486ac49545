"""The mathematics. Nothing here prints, opens a file or reads the environment."""
