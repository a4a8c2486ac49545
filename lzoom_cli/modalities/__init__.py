"""The physics of each kind of scan, behind `Acquisition`."""
