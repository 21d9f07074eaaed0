"""Files of stages and events. A module a format."""
