"""Files of signals or beats, which may carry a scoring too. A module a format."""
