"""X-ray CT: geometry, projectors, FBP, preprocessing, motion and simulation."""
