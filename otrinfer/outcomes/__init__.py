"""One kind of outcome a file: how it is read, completed, bounded and spoken of."""
