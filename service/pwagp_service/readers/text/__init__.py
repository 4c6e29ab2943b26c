"""Delimited text as people save it: from bytes to lines, a header, and cells."""
