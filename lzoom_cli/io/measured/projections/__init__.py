"""The pictures of a cone-beam scan: folders of them, and arrays."""
