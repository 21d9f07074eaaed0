"""What trackers and their apps export. A module a maker, over one shared timeline."""
