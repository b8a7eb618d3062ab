"""The files that the browser gets. As a package, they are installed with the code."""
