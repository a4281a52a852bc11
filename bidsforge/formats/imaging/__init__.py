"""MRI and CT: from DICOM and NIfTI files to named, linked, de-identified images."""
