"""What every layer speaks of: grids, images, rays, scans, acquisitions and errors."""
