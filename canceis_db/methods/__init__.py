"""One module or folder a method, with all its procedures. A method decides changes; the store writes them."""
