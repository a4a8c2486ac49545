"""The corrections and checks of a cone-beam scan, made a few pictures at a time."""
