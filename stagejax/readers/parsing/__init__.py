"""What all readers share: files, text, tables, times, and the names of things."""
