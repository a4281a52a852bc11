"""MRI and CT: from scans in any format to named, linked, de-identified images."""
