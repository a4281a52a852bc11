"""What labs bring: a folder for each format, none importing another.

The files beside those folders serve every format.
"""
