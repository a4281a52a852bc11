"""The files that all recordings share: the description, and the tables of people and scans."""
