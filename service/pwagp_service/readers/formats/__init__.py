"""One module a file format. Each gives `Table`s; `detection` picks among them."""
