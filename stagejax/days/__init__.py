"""Recordings of whole days: where the device was worn, and where its wearer slept."""
