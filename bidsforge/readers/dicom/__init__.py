"""DICOM. A series is many files, so it arrives through ``find_scans``, and is no ``Format``."""

import re


def begins_as_dicom(head: bytes) -> bool:
    """Old exports have no preamble, and begin with an early element of group 2 or 8."""
    first = rb"[\x02\x08]\x00[\x00\x01\x05\x08]\x00(?:UL|OB|CS|[\x02-\x7f]\x00\x00\x00)"
    return head[128:132] == b"DICM" or bool(re.match(first, head))
