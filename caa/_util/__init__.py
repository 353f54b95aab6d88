"""Messages, files, seeds and workers."""
