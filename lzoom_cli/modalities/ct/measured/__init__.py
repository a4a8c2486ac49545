"""The parts of a measured scan: its rays preprocessed, and its geometry calibrated."""
