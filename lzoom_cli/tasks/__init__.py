"""What the commands do, with arrays and dataclasses in and out."""
