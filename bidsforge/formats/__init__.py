"""One module a file format, each behind the protocol in ``content``; and tables."""
