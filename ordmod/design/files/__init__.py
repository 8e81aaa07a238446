"""Users' files as frames: `read_data`, and a module for each step of it."""
