"""A small made-up study, and writers of it in each form of the release."""

from bidsforge_tomcat.simulate.database import write_exports, write_sqlite, write_tables
from bidsforge_tomcat.simulate.derived import write_derived
from bidsforge_tomcat.simulate.folders import write_folders, write_sheet
from bidsforge_tomcat.simulate.study import Study

__all__ = [
    "Study",
    "write_derived",
    "write_exports",
    "write_folders",
    "write_sheet",
    "write_sqlite",
    "write_tables",
]
