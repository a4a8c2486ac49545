"""X-ray CT: geometry, projectors, FBP, corrections, motion and simulation."""
