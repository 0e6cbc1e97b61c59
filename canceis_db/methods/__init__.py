"""One module or folder per procedure. A method decides changes; the store writes them."""
