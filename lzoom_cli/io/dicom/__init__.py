"""DICOM files and series of CT, MR and PET slices."""
