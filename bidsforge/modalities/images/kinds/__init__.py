"""What kind of image a scan is: by its physics, and by its name where that leaves a choice."""
