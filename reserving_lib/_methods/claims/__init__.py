"""Methods that rest on case reserves or on the numbers of claims."""
