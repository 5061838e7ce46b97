"""The criteria of Adler and Wax, and the searches that maximise them."""
